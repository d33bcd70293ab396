//! Real `fti` processes that run side by side, and what they leave behind.

use crate::support::s3::free_ports;
use std::collections::BTreeMap;
use std::io::Read;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

pub(crate) const TOKEN: &str = "a-secret-for-tests";
/// Only a hang takes this long, even on a crowded machine.
const PATIENCE: Duration = Duration::from_secs(120);

/// Polls until something holds.
pub(crate) fn until(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < PATIENCE, "waited in vain for {what}");
        std::thread::sleep(Duration::from_millis(2));
    }
}

/// A value for `--peers`.
pub(crate) fn peers(count: usize) -> String {
    let first = usize::from(free_ports(count as u16));
    (first..first + count)
        .map(|port| format!("127.0.0.1:{port}"))
        .collect::<Vec<_>>()
        .join(",")
}

/// Makes a command process `index` of `peers`.
pub(crate) fn place(mut command: Command, peers: &str, index: usize) -> Command {
    command
        .args(["--peers", peers, "--index", &index.to_string()])
        .env("FTI_CLUSTER_TOKEN", TOKEN);
    command
}

/// Starts `count` processes, and returns when they are connected or have ended.
pub(crate) fn start(count: usize, command: impl Fn() -> Command) -> Vec<Process> {
    let peers = peers(count);
    let mut fleet: Vec<_> = (0..count)
        .map(|index| Process::start(&mut place(command(), &peers, index)))
        .collect();
    for process in fleet.iter_mut().filter(|_| count > 1) {
        until("the peers", || {
            process.log().contains("are connected") || process.has_ended()
        });
    }
    fleet
}

/// Runs `count` processes, which must all succeed.
pub(crate) fn run(count: usize, command: impl Fn() -> Command) -> Vec<String> {
    start(count, command)
        .into_iter()
        .map(Process::succeeds)
        .collect()
}

/// A process that is killed if the test ends first.
pub(crate) struct Process {
    child: Child,
    log: Arc<Mutex<Vec<u8>>>,
    reader: Option<JoinHandle<()>>,
}

impl Process {
    pub(crate) fn start(command: &mut Command) -> Self {
        let mut child = command
            .stdin(Stdio::null())
            .stdout(Stdio::null())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let (mut stderr, log) = (
            child.stderr.take().unwrap(),
            Arc::<Mutex<Vec<u8>>>::default(),
        );
        let lines = Arc::clone(&log);
        let reader = std::thread::spawn(move || {
            let mut buffer = [0; 4096];
            while let Ok(count @ 1..) = stderr.read(&mut buffer) {
                lines.lock().unwrap().extend(&buffer[..count]);
            }
        });
        Self {
            child,
            log,
            reader: Some(reader),
        }
    }

    pub(crate) fn log(&self) -> String {
        String::from_utf8_lossy(&self.log.lock().unwrap()).into_owned()
    }

    pub(crate) fn has_ended(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    pub(crate) fn await_line(&mut self, text: &str) {
        until(text, || self.log().contains(text) || self.has_ended());
        assert!(self.log().contains(text), "no {text:?} in:\n{}", self.log());
    }

    pub(crate) fn signal(&self, name: &str) {
        let script = format!("kill -{name} {}", self.child.id());
        assert!(
            Command::new("sh")
                .args(["-c", &script])
                .status()
                .unwrap()
                .success()
        );
    }

    pub(crate) fn kill(&mut self) {
        self.child.kill().unwrap();
    }

    /// The exit code, which a killed process lacks, and the log.
    pub(crate) fn end(mut self) -> (Option<i32>, String) {
        until("a process to end", || self.has_ended());
        self.reader.take().unwrap().join().unwrap();
        assert!(!self.log().contains(TOKEN), "the secret is in the log");
        (self.child.wait().unwrap().code(), self.log())
    }

    #[track_caller]
    pub(crate) fn succeeds(self) -> String {
        let (code, log) = self.end();
        assert_eq!(code, Some(0), "{log}");
        log
    }

    /// It must end with this code and one error line, which holds all these texts.
    #[track_caller]
    pub(crate) fn fails(self, code: i32, texts: &[&str]) {
        let (found, log) = self.end();
        let errors: Vec<_> = log
            .lines()
            .skip_while(|line| !line.starts_with("error: "))
            .collect();
        assert!(
            found == Some(code) && errors.len() == 1,
            "exit {found:?}:\n{log}"
        );
        assert!(
            texts.iter().all(|text| errors[0].contains(text)),
            "no {texts:?} in:\n{log}"
        );
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("the log of process {}:\n{}", self.child.id(), self.log());
        }
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// Every file below a run's folder but its two JSON documents, which hold times and paths.
pub(crate) fn results(folder: &Path) -> BTreeMap<String, Vec<u8>> {
    let mut files = BTreeMap::new();
    for entry in std::fs::read_dir(folder).into_iter().flatten().flatten() {
        let name = entry.file_name().into_string().unwrap();
        if entry.path().is_dir() {
            files.extend(
                results(&entry.path())
                    .into_iter()
                    .map(|(inner, bytes)| (format!("{name}/{inner}"), bytes)),
            );
        } else if name != "run.json" && name != "plan.json" {
            files.extend(std::fs::read(entry.path()).map(|bytes| (name, bytes)));
        }
    }
    files
}
