//! A real S3 server on loopback, which keeps its objects as files and checks signatures. It can be
//! made to fail.

use hyper::service::{Service, service_fn};
use hyper_util::rt::TokioIo;
use s3s::auth::SimpleAuth;
use s3s::service::{S3Service, S3ServiceBuilder};
use std::path::PathBuf;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Mutex};
use tokio::runtime::Runtime;

const KEY: &str = "test-key";
pub(crate) const SECRET: &str = "test-secret-for-loopback";

/// What goes wrong with a request.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Fault {
    /// The answer is 503.
    Unavailable,
    /// The connection is dropped first.
    Dropped,
    /// It is carried out, and the connection is dropped in place of the answer.
    Unanswered,
    /// It is neither carried out nor answered.
    Stalled,
    /// It is carried out, and never answered.
    StalledAfter,
}

/// From a request's method and path, such as `PUT /lab/out/run.json`.
type Rule = Arc<Mutex<Box<dyn FnMut(&str) -> Option<Fault> + Send>>>;

/// It has the bucket `lab`, and stops when dropped.
pub(crate) struct Server {
    runtime: Option<Runtime>,
    root: tempfile::TempDir,
    port: u16,
    rule: Rule,
}

/// The first of `count` free ports in a row, below those that the system gives to clients.
pub(crate) fn free_ports(count: u16) -> u16 {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    let candidate = || {
        10_000
            + ((std::process::id() % 31 * 320 + NEXT.fetch_add(count.into(), Ordering::Relaxed))
                % 9_900) as u16
    };
    let is_free = |&first: &u16| {
        (first..first + count).all(|port| std::net::TcpListener::bind(("127.0.0.1", port)).is_ok())
    };
    std::iter::repeat_with(candidate)
        .take(1000)
        .find(is_free)
        .expect("a free port")
}

async fn answer(
    service: S3Service,
    rule: Rule,
    request: hyper::Request<hyper::body::Incoming>,
) -> Result<s3s::HttpResponse, &'static str> {
    let fault = rule.lock().unwrap()(&format!("{} {}", request.method(), request.uri().path()));
    match fault {
        Some(Fault::Unavailable) => {
            return Ok(hyper::Response::builder()
                .status(503)
                .body(s3s::Body::empty())
                .unwrap());
        }
        Some(Fault::Dropped) => return Err("dropped"),
        Some(Fault::Stalled) => std::future::pending().await,
        _ => {}
    }
    // A task of its own, since a request that is cut short would leave its file half made.
    let response = tokio::spawn(Service::call(&service, request)).await;
    match fault {
        Some(Fault::StalledAfter) => std::future::pending().await,
        Some(_) => Err("unanswered"),
        None => response.ok().and_then(Result::ok).ok_or("failed"),
    }
}

impl Server {
    pub(crate) fn start() -> Self {
        let root = tempfile::tempdir().unwrap();
        std::fs::create_dir(root.path().join("lab")).unwrap();
        let mut server = Self {
            runtime: None,
            root,
            port: free_ports(1),
            rule: Arc::new(Mutex::new(Box::new(|_| None))),
        };
        server.restart();
        server
    }

    /// Decides the fate of every request from now on.
    pub(crate) fn inject(&self, rule: impl FnMut(&str) -> Option<Fault> + Send + 'static) {
        *self.rule.lock().unwrap() = Box::new(rule);
    }

    /// Drops all connections and closes the port.
    pub(crate) fn stop(&mut self) {
        self.runtime = None;
    }

    /// Serves the same objects on the same port.
    pub(crate) fn restart(&mut self) {
        self.stop();
        let mut builder = S3ServiceBuilder::new(s3s_fs::FileSystem::new(self.root.path()).unwrap());
        builder.set_auth(SimpleAuth::from_single(KEY, SECRET));
        let (service, rule) = (builder.build(), Arc::clone(&self.rule));
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(1)
            .enable_all()
            .build()
            .unwrap();
        let listener = runtime
            .block_on(tokio::net::TcpListener::bind(("127.0.0.1", self.port)))
            .unwrap();
        runtime.spawn(async move {
            while let Ok((socket, _)) = listener.accept().await {
                let _ = socket.set_nodelay(true);
                let (service, rule) = (service.clone(), Arc::clone(&rule));
                let service =
                    service_fn(move |request| answer(service.clone(), Arc::clone(&rule), request));
                tokio::spawn(
                    hyper::server::conn::http1::Builder::new()
                        .serve_connection(TokioIo::new(socket), service),
                );
            }
        });
        self.runtime = Some(runtime);
    }

    /// What a client needs to reach this server, and no other.
    pub(crate) fn environment(&self) -> Vec<(String, String)> {
        let endpoint = format!("http://127.0.0.1:{}", self.port);
        let variables = [
            ("AWS_ACCESS_KEY_ID", KEY),
            ("AWS_SECRET_ACCESS_KEY", SECRET),
            ("AWS_ENDPOINT_URL", &endpoint),
            ("AWS_ALLOW_HTTP", "true"),
        ];
        variables
            .map(|(name, value)| (name.to_owned(), value.to_owned()))
            .into()
    }

    /// Where `s3://lab/KEY` lies on disk.
    pub(crate) fn path(&self, key: &str) -> PathBuf {
        self.root.path().join("lab").join(key)
    }
}
