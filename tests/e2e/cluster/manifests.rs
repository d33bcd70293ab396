//! `fti k8s`.

use crate::support::{Lab, repository};
use serde_json::{Value, json};
use std::process::Command;

const JOB: &str = "kind = \"reconstruct\"\ninput = \"frames\"\noutput = \"cube\"\n";
const K8S: &str = "k8s job.toml --image fti:1 --pods 3";

/// The objects in a YAML file, as a reader that shares no code with the writer sees them.
pub(super) fn read_yaml(file: &std::path::Path) -> Vec<Value> {
    let script = "import json, sys, yaml; json.dump(list(yaml.safe_load_all(open(sys.argv[1], 'rb'))), sys.stdout)";
    serde_json::from_str(&super::output_of(
        Command::new("python3").args(["-c", script]).arg(file),
    ))
    .unwrap()
}

fn lab_with(job: &str) -> Lab {
    let lab = Lab::new();
    std::fs::write(lab.path("job.toml"), job).unwrap();
    lab
}

fn pod(list: &Value) -> &Value {
    &list["items"][3]["spec"]["template"]["spec"]
}

#[test]
fn the_examples_are_what_fti_prints() {
    for folder in ["k8s/example", "k8s/nightly"].map(repository) {
        let read = |name: &str| std::fs::read_to_string(folder.join(name)).unwrap();
        let kustomization = read("kustomization.yaml");
        let line = kustomization.lines().find_map(|line| {
            line.strip_prefix("#   fti ")?
                .strip_suffix(" > manifests.yaml")
        });
        assert_eq!(
            lab_with(&read("job.toml")).ok(line.unwrap()),
            read("manifests.yaml")
        );
    }
}

#[test]
fn memory_follows_the_input_and_the_pods() {
    let lab = lab_with(JOB);
    let memory = |pods: u32| {
        let list = lab.json(&format!("k8s job.toml --image fti:1 --pods {pods}"));
        pod(&list)["containers"][0]["resources"]["limits"]["memory"]
            .as_str()
            .unwrap()
            .to_owned()
    };
    assert!(lab.run(K8S).stderr.contains("no memory estimate"));
    assert_eq!(memory(1), "4Gi");
    lab.ok("simulate frames --scheme si --rows 16 --cols 16 --opd-samples 32");
    std::fs::write(
        lab.path("job.toml"),
        format!("{JOB}[solver]\nopd_samples = 65536\ndomain = \"nonnegative\""),
    )
    .unwrap();
    let [one, four] = [1, 4].map(|pods| {
        memory(pods)
            .strip_suffix("Mi")
            .unwrap()
            .parse::<u32>()
            .unwrap()
    });
    assert!(four < one, "{one} {four}");
}

#[test]
fn local_paths_get_a_volume_and_urls_a_secret() {
    let local = lab_with(JOB).json(&format!("{K8S} --memory 1Gi --volume lab:/mnt/lab"));
    assert_eq!(
        pod(&local)["volumes"][1]["persistentVolumeClaim"]["claimName"],
        "lab"
    );
    assert_eq!(pod(&local)["containers"][0]["workingDir"], "/mnt/lab");
    assert_eq!(pod(&local)["containers"][0]["envFrom"], Value::Null);
    let remote = lab_with(&JOB.replace("put = \"", "put = \"s3://lab/"))
        .json(&format!("{K8S} --memory 1Gi"));
    assert_eq!(
        pod(&remote)["containers"][0]["envFrom"],
        json!([{"secretRef": {"name": "fti-store"}}])
    );
    let temporary = json!({"name": "temporary", "emptyDir": {}});
    assert_eq!(
        pod(&remote)["volumes"].as_array().unwrap()[1..],
        [temporary]
    );
    let own = lab_with(JOB).json(&format!("{K8S} --memory 1Gi --volume lab:/tmp"));
    let mounts = pod(&own)["containers"][0]["volumeMounts"]
        .as_array()
        .unwrap();
    assert_eq!(
        mounts[1..],
        [json!({"name": "data-0", "mountPath": "/tmp"})]
    );
}

#[test]
fn every_job_has_a_deadline_and_no_night_blocks_the_next() {
    let lab = lab_with(JOB);
    let spec =
        |flags: &str| lab.json(&format!("{K8S} --memory 1Gi {flags}"))["items"][3]["spec"].take();
    assert_eq!(spec("")["activeDeadlineSeconds"], 7 * 86_400);
    assert_eq!(spec("--deadline-hours 1.5")["activeDeadlineSeconds"], 5400);
    let nightly = spec("--schedule @daily");
    assert_eq!(
        nightly["jobTemplate"]["spec"]["activeDeadlineSeconds"],
        23 * 3600
    );
    assert_eq!(nightly["concurrencyPolicy"], "Replace");
    assert_eq!(spec("--schedule @hourly")["concurrencyPolicy"], "Forbid");
    let label =
        |flags| spec(flags)["template"]["metadata"]["labels"]["azure.workload.identity/use"].take();
    assert_eq!(
        ["", "--service-account lab"].map(label),
        [Value::Null, "true".into()]
    );
}

#[test]
fn what_a_cluster_would_reject_is_refused() {
    let lab = lab_with(JOB);
    for flags in [
        "--name 1st",
        "--name Upper",
        &format!("--name {}", "x".repeat(100)),
        "--namespace a.b",
        "--memory 512",
        "--volume data",
        "--deadline-hours 0",
        "--schedule nightly",
        "--token-secret a_b",
    ] {
        lab.refused(
            &format!("{K8S} {flags}"),
            &[flags.split(' ').next().unwrap()],
        );
    }
    lab.refused("k8s job.toml --image fti:1 --pods 0", &["--pods"]);
    lab.refused("k8s job.toml --image \"fti\" --pods 1", &["--image"]);
    lab_with(&format!("{JOB}colour = 1")).refused(K8S, &["job.toml", "colour"]);
    let outcome = lab.run(&format!("{K8S} --env AWS_SECRET_ACCESS_KEY=hush"));
    assert!(outcome.code == Some(2) && !(outcome.stdout + &outcome.stderr).contains("hush"));
}

#[test]
#[ignore = "needs Python with kubernetes-validate"]
fn manifests_are_valid_and_awkward_text_stays_text() {
    let lab = Lab::new();
    let texts = [
        format!("{JOB}# \"quoted\" 'text': {{a}} $(HOME)\n#\t---\n\n\n"),
        format!("  \n\t{JOB}# {} \u{85}\u{2028} é細胞 ", "long ".repeat(100)),
        JOB.replace('\n', "\r\n"),
        JOB.replace("cube", "--- kind: Pod #\\\""),
    ];
    let names = [
        "my \"night\" job's.toml",
        &format!("{}.toml", "Long name ".repeat(10)),
        "細胞",
        "no",
    ];
    let values = [
        "on",
        "1e3",
        "0x1F",
        "010",
        "1_000",
        "12:30",
        "2026-01-01",
        "null",
        "~",
        "",
        "=",
        "<<",
        " a: b #c",
        "$(FTI_CLUSTER_TOKEN)",
        "a\nb\u{1b}\u{7f}",
    ];
    let mut files = vec![
        repository("k8s/example/manifests.yaml"),
        repository("k8s/nightly/manifests.yaml"),
    ];
    for (place, (text, name)) in texts.iter().zip(names).enumerate() {
        std::fs::write(lab.path(name), text).unwrap();
        let mut command = lab.command("k8s --image fti:1 --pods 256 --memory 1Gi --namespace no --service-account 1e3 --pull-secret 123 --overwrite");
        command.arg(name).args(
            ["--schedule", "*/5 1 * * *"]
                .iter()
                .filter(|_| place % 2 == 1),
        );
        command.args(
            values
                .iter()
                .enumerate()
                .map(|(number, value)| format!("--env=V{number:02}={value}")),
        );
        let file = lab.path(&format!("{place}.yaml"));
        std::fs::write(&file, super::output_of(&mut command)).unwrap();
        let (objects, list) = (read_yaml(&file), super::output_of(command.arg("--json")));
        assert_eq!(
            Value::from(objects.clone()),
            serde_json::from_str::<Value>(&list).unwrap()["items"]
        );
        assert_eq!(objects[0]["data"]["job.toml"], text.replace("\r\n", "\n"));
        assert!(list.contains("\"$$(FTI_CLUSTER_TOKEN)\""));
        files.push(file);
    }
    let report = super::output_of(
        Command::new("kubernetes-validate")
            .arg("--strict")
            .args(&files),
    );
    assert_eq!(report.matches("INFO").count(), 4 * files.len(), "{report}");
}
