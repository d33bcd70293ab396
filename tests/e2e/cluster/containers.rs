//! The image and the manifests together, with Docker in the place of Kubernetes.

use super::docker::{Site, docker};
use super::fleet::{self, Process};
use super::manifests::read_yaml;
use super::output_of;
use crate::support::{Lab, repository};
use serde_json::{Value, json};
use std::process::Command;

const SIMULATION: &str = "--scheme si --rows 44 --cols 50 --opd-samples 32 --ratio 0.4";
/// A fixed number of iterations, with enough checkpoints to outlast three faults.
const JOB: &str = r#"
kind = "reconstruct"
input = "s3://lab/frames"
output = "s3://lab/out"

[solver]
epsilon = 0.0
tolerance = 1e-12
max_iterations = 500
checkpoint_seconds = 0.0
"#;
const CAMERA: &str = "--raw --rows 6 --cols 8 --even-steps 1 --ratio 1";
const BATCH: &str = r#"
kind = "batch"
inputs = ["s3://lab/raw/*.tif"]
output = "s3://lab/cubes"
import = { opd_step_nm = 81.21 }
solver = { method = "nyquist" }
"#;
const STORE: [(&str, &str); 4] = [
    ("AWS_ACCESS_KEY_ID", "dummy"),
    ("AWS_SECRET_ACCESS_KEY", "dummy"),
    ("AWS_ENDPOINT_URL", "http://s3:5000"),
    ("AWS_ALLOW_HTTP", "true"),
];

fn build_image(site: &mut Site, lab: &Lab) -> String {
    let (binary, context) = (env!("CARGO_BIN_EXE_fti"), lab.path("context"));
    let libraries = Command::new("ldd").arg(binary).output().unwrap().stdout;
    assert!(
        !String::from_utf8_lossy(&libraries).contains("libc.so"),
        "build fti with RUSTC_WRAPPER=$PWD/tests/e2e/cluster/static-rustc"
    );
    std::fs::create_dir(&context).unwrap();
    std::fs::copy(binary, context.join("fti")).unwrap();
    std::fs::copy(
        "/etc/ssl/certs/ca-certificates.crt",
        context.join("ca-certificates.crt"),
    )
    .unwrap();
    site.build(&repository("k8s/Dockerfile"), "runtime", &context)
}

/// moto in a container, which borrows this machine's Python since no image can be assumed.
struct Moto {
    container: String,
    python: String,
    requests: Process,
}

impl Moto {
    fn start(site: &mut Site, lab: &Lab) -> Self {
        let script = "import sys; print(sys.executable, sys.prefix, sys.base_prefix, sep='\\n')";
        let paths = output_of(Command::new("python3").args(["-c", script]));
        let (python, prefixes) = paths.split_once('\n').unwrap();
        let context = lab.path("moto");
        std::fs::create_dir(&context).unwrap();
        std::fs::write(
            context.join("Dockerfile"),
            "FROM scratch AS moto\nWORKDIR /tmp\n",
        )
        .unwrap();
        let image = site.build(&context.join("Dockerfile"), "moto", &context);
        let folders: std::collections::BTreeSet<_> =
            prefixes.lines().chain(["/usr", "/lib", "/lib64"]).collect();
        let mut command = site.run("s3");
        command.args(
            folders
                .iter()
                .filter(|folder| std::fs::exists(folder).unwrap())
                .map(|folder| format!("--volume={folder}:{folder}:ro")),
        );
        command
            .arg(format!("--volume={}:/copy", context.display()))
            .args(STORE.map(|(name, value)| format!("--env={name}={value}")));
        let mut requests = Process::start(command.args([
            "--network-alias=s3",
            &image,
            python,
            "-m",
            "moto.server",
            "-H",
            "0.0.0.0",
            "-p",
            "5000",
        ]));
        requests.await_line("Running on");
        let moto = Self {
            container: site.container("s3"),
            python: python.into(),
            requests,
        };
        moto.with_bucket("bucket.create()");
        moto
    }

    fn with_bucket(&self, script: &str) {
        let script = format!(
            "import boto3, os\nbucket = boto3.resource('s3', region_name='us-east-1').Bucket('lab')\n{script}"
        );
        docker(&["exec", &self.container, &self.python, "-c", &script]);
    }

    /// Copies a folder of the bucket below `moto` in the lab.
    fn download(&self, folder: &str) {
        self.with_bucket(&format!(
            "os.umask(0)
for file in bucket.objects.filter(Prefix='{folder}/'):
    os.makedirs(os.path.dirname('/copy/' + file.key), exist_ok=True)
    bucket.download_file(file.key, '/copy/' + file.key)"
        ));
    }

    fn await_checkpoint(&self, pods: &mut [Process]) {
        let count = || {
            self.requests
                .log()
                .matches("PUT /lab/out/checkpoint/index")
                .count()
        };
        let before = count();
        fleet::until("a checkpoint", || {
            assert!(
                !pods.iter_mut().any(Process::has_ended),
                "a pod ended early"
            );
            count() > before
        });
    }
}

/// The pod must exit 3, with this in the last of its JSON lines.
#[track_caller]
fn assert_retries(pod: Process, cause: &str) {
    let (code, log) = pod.end();
    let last: serde_json::Value = serde_json::from_str(log.lines().last().unwrap()).unwrap();
    assert!(
        code == Some(3) && last["message"].as_str().unwrap().contains(cause),
        "exit {code:?}:\n{log}"
    );
}

/// `fti simulate` in a container with none of a pod's settings.
fn simulate(site: &Site, image: &str, line: &str) {
    let mut command = site.run("simulate");
    command.args(STORE.map(|(name, value)| format!("--env={name}={value}")));
    output_of(
        command
            .args(["--rm", image, "simulate"])
            .args(line.split(' ')),
    );
}

/// The Job of three pods that `fti k8s` prints. Its ConfigMap becomes a folder of the lab.
fn printed_job(lab: &Lab, image: &str, name: &str, text: &str) -> Value {
    std::fs::write(lab.path(&format!("{name}.toml")), text).unwrap();
    let line = format!(
        "k8s {name}.toml --image {image} --pods 3 --workers 1 --memory 256Mi --env FTI_PEER_TIMEOUT_SECONDS=5"
    );
    std::fs::write(lab.path("printed.yaml"), lab.ok(&line)).unwrap();
    let mut objects = read_yaml(&lab.path("printed.yaml"));
    let folder = lab.path(objects[0]["metadata"]["name"].as_str().unwrap());
    std::fs::create_dir(&folder).unwrap();
    for (name, text) in objects[0]["data"].as_object().unwrap() {
        std::fs::write(folder.join(name), text.as_str().unwrap()).unwrap();
    }
    objects.swap_remove(3)
}

fn secrets() -> Value {
    json!({"fti-cluster": {"token": fleet::TOKEN}, "fti-store": std::collections::BTreeMap::from(STORE)})
}

#[test]
#[ignore = "needs Docker, Python with moto, and a static build"]
fn three_containers_import_and_reconstruct_a_raw_batch() {
    let lab = Lab::new();
    let mut site = Site::new("batch");
    let image = build_image(&mut site, &lab);
    let moto = Moto::start(&mut site, &lab);
    for seed in [1, 2] {
        let line = format!("raw/{seed}.ome.tif {CAMERA} --seed {seed}");
        simulate(&site, &image, &format!("s3://lab/{line}"));
        lab.ok(&format!("simulate {line}"));
    }
    let job = printed_job(&lab, &image, "batch", BATCH);
    let pod = |index| Process::start(&mut site.pod(&job, index, &secrets(), &lab.path("")));
    for pod in [0, 1, 2].map(pod) {
        pod.succeeds();
    }
    moto.download("cubes");
    std::fs::write(lab.path("local.toml"), BATCH.replace("s3://lab/", "")).unwrap();
    let local = lab.json("run local.toml --workers 1");
    assert_eq!(local["acquisitions"].as_array().unwrap().len(), 2);
    for acquisition in local["acquisitions"].as_array().unwrap() {
        let cube = format!("cubes/{}/cube", acquisition["run"].as_str().unwrap());
        let expected = fleet::results(&lab.path(&cube));
        assert!(
            !expected.is_empty() && expected == fleet::results(&lab.path(&format!("moto/{cube}")))
        );
    }
}

#[test]
#[ignore = "needs Docker, Python with moto, and a static build"]
fn three_containers_finish_a_job_although_pods_are_lost() {
    let lab = Lab::new();
    let mut site = Site::new("losses");
    let image = build_image(&mut site, &lab);
    let moto = Moto::start(&mut site, &lab);
    simulate(&site, &image, &format!("s3://lab/frames {SIMULATION}"));

    let (job, secrets) = (&printed_job(&lab, &image, "night", JOB), secrets());
    let host = |index: usize| format!("fti-night-{index}");
    // The Job replaces a failed pod with a new one. The leader comes last, so its name fails to resolve at first.
    let start = || {
        (0..3).for_each(|index| site.remove(&host(index)));
        let pod = |index| Process::start(&mut site.pod(job, index, &secrets, &lab.path("")));
        let (mut second, third) = (pod(1), pod(2));
        second.await_line("waiting for");
        vec![pod(0), second, third]
    };

    let faults: [(usize, &[&str], &str); 3] = [
        (
            1,
            &["rm", "--force"],
            "process 1 (fti-night-1.fti-night:7341) is lost",
        ),
        (
            2,
            &["network", "disconnect", &site.name],
            "is lost (silent for 5 s)",
        ),
        (0, &["stop"], "stopped by SIGTERM"),
    ];
    for (victim, fault, cause) in faults {
        let mut pods = start();
        moto.await_checkpoint(&mut pods);
        // The store holds still, so that the job cannot finish before Docker has acted.
        docker(&["pause", &moto.container]);
        docker(&[fault, &[&site.container(&host(victim))]].concat());
        docker(&["unpause", &moto.container]);
        if fault[0] == "rm" {
            pods.remove(victim);
        }
        pods.into_iter().for_each(|pod| assert_retries(pod, cause));
    }
    start().into_iter().for_each(|pod| drop(pod.succeeds()));

    moto.download("out");
    lab.ok(&format!("simulate frames {SIMULATION}"));
    std::fs::write(
        lab.path("local.toml"),
        JOB.replace("s3://lab/", "")
            .replace("checkpoint_seconds = 0.0", ""),
    )
    .unwrap();
    lab.ok("run local.toml --workers 1");
    assert!(fleet::results(&lab.path("moto/out")) == fleet::results(&lab.path("out")));
    let timings = &lab.json("inspect moto/out")["manifest"]["timings"];
    assert!(
        timings["processes"] == 3 && timings["resumed_iteration"].as_u64() > Some(0),
        "{timings}"
    );
}
