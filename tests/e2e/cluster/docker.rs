//! Containers on a network of a test's own, and a pod's specification as `docker run`.

use super::output_of;
use serde_json::Value;
use std::path::Path;
use std::process::Command;

pub(super) fn docker(arguments: &[&str]) -> String {
    output_of(Command::new("docker").args(arguments))
        .trim()
        .to_owned()
}

/// A network with no way out. All that is made here bears its name, and goes with it.
pub(super) struct Site {
    pub(super) name: String,
    images: Vec<String>,
}

impl Site {
    pub(super) fn new(test: &str) -> Self {
        let name = format!("fti-{test}-{}", std::process::id());
        docker(&["network", "create", "--internal", &name]);
        Self {
            name,
            images: Vec::new(),
        }
    }

    pub(super) fn build(&mut self, dockerfile: &Path, target: &str, context: &Path) -> String {
        let image = format!("{}:{target}", self.name);
        self.images.push(image.clone());
        output_of(
            Command::new("docker")
                .args([
                    "build",
                    "--force-rm",
                    "--no-cache",
                    "--target",
                    target,
                    "--tag",
                    &image,
                    "--file",
                ])
                .args([dockerfile, context]),
        );
        image
    }

    pub(super) fn container(&self, host: &str) -> String {
        format!("{}-{host}", self.name)
    }

    /// `docker run`, up to its image.
    pub(super) fn run(&self, host: &str) -> Command {
        let mut command = Command::new("docker");
        command.args([
            "run",
            "--name",
            &self.container(host),
            "--hostname",
            host,
            "--network",
            &self.name,
            "--label",
            &self.name,
        ]);
        command
    }

    pub(super) fn remove(&self, host: &str) {
        docker(&["rm", "--force", &self.container(host)]);
    }

    /// What the kubelet makes of pod `index` of a Job. `secrets` holds each Secret's keys by its
    /// name, and `config_maps` a folder for each ConfigMap.
    pub(super) fn pod(
        &self,
        job: &Value,
        index: usize,
        secrets: &Value,
        config_maps: &Path,
    ) -> Command {
        let text = |value: &Value| value.as_str().unwrap().to_owned();
        let list = |value: &Value| value.as_array().unwrap().clone();
        let (pod, host) = (
            &job["spec"]["template"]["spec"],
            format!("{}-{index}", text(&job["metadata"]["name"])),
        );
        let container = &pod["containers"][0];
        let (user, security, resources) = (
            &pod["securityContext"],
            &container["securityContext"],
            &container["resources"],
        );
        let mut flags = vec![
            format!("--network-alias={host}.{}", text(&pod["subdomain"])),
            format!("--user={}:{}", user["runAsUser"], user["runAsGroup"]),
            format!("--read-only={}", security["readOnlyRootFilesystem"]),
            format!(
                "--security-opt=no-new-privileges={}",
                security["allowPrivilegeEscalation"] == false
            ),
            format!("--cap-drop={}", text(&security["capabilities"]["drop"][0])),
            format!("--memory={}B", text(&resources["limits"]["memory"])),
            format!("--env=JOB_COMPLETION_INDEX={index}"),
        ];
        for source in list(&container["envFrom"]) {
            let secret = secrets[text(&source["secretRef"]["name"])]
                .as_object()
                .unwrap();
            flags.extend(
                secret
                    .iter()
                    .map(|(name, value)| format!("--env={name}={}", text(value))),
            );
        }
        for variable in list(&container["env"]) {
            let value = variable.get("value").unwrap_or_else(|| {
                let reference = &variable["valueFrom"]["secretKeyRef"];
                &secrets[text(&reference["name"])][text(&reference["key"])]
            });
            flags.push(format!("--env={}={}", text(&variable["name"]), text(value)));
        }
        for mount in list(&container["volumeMounts"]) {
            let volume = list(&pod["volumes"])
                .into_iter()
                .find(|volume| volume["name"] == mount["name"])
                .unwrap();
            if volume["emptyDir"].is_object() {
                // A tmpfs keeps the mode of the image's folder, so the user must own it.
                let (folder, owner) = (text(&mount["mountPath"]), &user["runAsUser"]);
                flags.push(format!("--tmpfs={folder}:uid={owner}"));
                continue;
            }
            let folder = config_maps.join(text(&volume["configMap"]["name"]));
            flags.push(format!(
                "--volume={}:{}:ro",
                folder.display(),
                text(&mount["mountPath"])
            ));
        }
        let mut command = self.run(&host);
        command
            .args(flags)
            .arg(text(&container["image"]))
            .args(list(&container["args"]).iter().map(text));
        command
    }
}

impl Drop for Site {
    fn drop(&mut self) {
        let attempt = |arguments: &[&str]| {
            Command::new("docker")
                .args(arguments)
                .output()
                .map(|output| output.stdout)
                .unwrap_or_default()
        };
        let containers = attempt(&[
            "ps",
            "--all",
            "--quiet",
            "--filter",
            &format!("label={}", self.name),
        ]);
        for container in String::from_utf8_lossy(&containers).split_whitespace() {
            attempt(&["rm", "--force", container]);
        }
        attempt(&["network", "rm", &self.name]);
        self.images
            .iter()
            .for_each(|image| drop(attempt(&["rmi", image])));
    }
}
