//! The objects themselves. They are built as values, so no text of a user's can change their shape.

use super::{K8s, Memory, Volume, names};
use fti_pipeline::{Error, Result};
use serde_json::{Value, json};

const PORT: u16 = 7341;
const CONTAINER: &str = "fti";
const JOB_FOLDER: &str = "/etc/fti";
const JOB_FILE: &str = "job.toml";
/// The image's `USER`.
const USER: u32 = 65532;
/// Longer than the Job controller's longest pause before a retry, and than a new node's start.
const CONNECT_TIMEOUT_SECONDS: &str = "900";
/// Two thirds of that. By then the others go on without a pod that was not replaced.
const GO_ON_AFTER_SECONDS: &str = "600";
/// Kubernetes still sends pods to a node for up to a minute after it falls silent. Survivors that
/// exited sooner might be started again on that very node, and be lost too.
const PEER_TIMEOUT_SECONDS: &str = "90";
/// A nightly Job ends before the next, and any other after a week.
const NIGHT_HOURS: f64 = 23.0;
const WEEK_HOURS: f64 = 168.0;
/// Imports and exports keep their large intermediate files here.
const TEMPORARY_FOLDER: &str = "/tmp";

pub(super) struct Manifests<'a> {
    pub(super) flags: &'a K8s,
    pub(super) name: String,
    pub(super) job_text: &'a str,
    pub(super) variables: Vec<(&'a str, &'a str)>,
    pub(super) store_secret: Option<&'a str>,
    pub(super) volumes: Vec<Volume>,
    pub(super) memory: Memory,
}

impl Manifests<'_> {
    /// In the order in which they should be made.
    pub(super) fn objects(&self) -> Vec<Value> {
        let pods = json!({"matchLabels": self.labels()});
        // A pod that starts again must find the job that its peers run.
        let is_immutable = self.flags.schedule.is_none();
        let config = json!({"immutable": is_immutable, "data": {JOB_FILE: self.job_text}});
        let service = json!({"spec": {
            "clusterIP": "None",
            "publishNotReadyAddresses": true,
            "selector": self.labels(),
            "ports": [{"name": "peers", "port": PORT}],
        }});
        let policy = json!({"spec": {
            "podSelector": pods,
            "policyTypes": ["Ingress"],
            "ingress": [{"from": [{"podSelector": pods}], "ports": [{"protocol": "TCP", "port": PORT}]}],
        }});
        let workload = match &self.flags.schedule {
            None => self.object("batch/v1", "Job", json!({"spec": self.job()})),
            Some(schedule) => {
                let template = json!({"metadata": {"labels": self.labels()}, "spec": self.job()});
                // A Job with a pod on a dead node never counts as ended, even past its deadline, and
                // would forbid all later ones. But replacing it often would leave no time to work.
                let policy = match names::is_at_most_daily(schedule) {
                    true => "Replace",
                    false => "Forbid",
                };
                let spec = json!({"schedule": schedule, "concurrencyPolicy": policy, "jobTemplate": template});
                self.object("batch/v1", "CronJob", json!({"spec": spec}))
            }
        };
        vec![
            self.object("v1", "ConfigMap", config),
            self.object("v1", "Service", service),
            self.object("networking.k8s.io/v1", "NetworkPolicy", policy),
            workload,
        ]
    }

    fn labels(&self) -> Value {
        json!({"app.kubernetes.io/name": "fti", "app.kubernetes.io/instance": self.name})
    }

    fn object(&self, api: &str, kind: &str, body: Value) -> Value {
        let metadata =
            json!({"name": self.name, "namespace": self.flags.namespace, "labels": self.labels()});
        let mut object = json!({"apiVersion": api, "kind": kind, "metadata": metadata});
        for (key, value) in body.as_object().into_iter().flatten() {
            object[key] = value.clone();
        }
        drop_nulls(&mut object);
        object
    }

    /// One lost pod ends all others with exit code 3, so failures are counted for each index.
    fn job(&self) -> Value {
        let usual_hours = (self.flags.schedule.as_ref()).map_or(WEEK_HOURS, |_| NIGHT_HOURS);
        let hours = self.flags.deadline_hours.unwrap_or(usual_hours);
        let mut labels = self.labels();
        if self.flags.service_account.is_some() {
            // Without it, AKS gives the pod no token. Other clusters ignore it.
            labels["azure.workload.identity/use"] = "true".into();
        }
        // With a failure policy, Kubernetes replaces a pod only on its node's word that it has ended,
        // which a dead node never gives. Without one, it does so once it has given up the node.
        let failure_policy = json!({"rules": [
            {"action": "Ignore", "onPodConditions": [{"type": "DisruptionTarget", "status": "True"}]},
            {"action": "FailJob", "onExitCodes": {"containerName": CONTAINER, "operator": "In", "values": [2]}},
        ]});
        json!({
            "completionMode": "Indexed",
            "completions": self.flags.pods,
            "parallelism": self.flags.pods,
            "backoffLimitPerIndex": self.flags.retries,
            "maxFailedIndexes": 0,
            "activeDeadlineSeconds": (3600.0 * hours).round() as u64,
            // A process exits 0 only once the whole job is done. It is not started again, so
            // others that have seen a newer input would wait for it in vain.
            "successPolicy": {"rules": [{"succeededCount": 1}]},
            "podFailurePolicy": (!self.flags.replace_lost_pods).then_some(failure_policy),
            "template": {"metadata": {"labels": labels}, "spec": self.pod()},
        })
    }

    /// Whether the temporary folder needs a volume of its own, since the root is read-only.
    fn needs_temporary(&self) -> bool {
        (self.volumes.iter()).all(|volume| volume.folder != TEMPORARY_FOLDER)
    }

    fn pod(&self) -> Value {
        let mut volumes = vec![json!({"name": "job", "configMap": {"name": self.name}})];
        for (place, Volume { claim, .. }) in self.volumes.iter().enumerate() {
            volumes.push(json!({"name": format!("data-{place}"), "persistentVolumeClaim": {"claimName": claim}}));
        }
        if self.needs_temporary() {
            volumes.push(json!({"name": "temporary", "emptyDir": {}}));
        }
        json!({
            "subdomain": self.name,
            "restartPolicy": "Never",
            "serviceAccountName": self.flags.service_account,
            "automountServiceAccountToken": false,
            "enableServiceLinks": false,
            "imagePullSecrets": self.flags.pull_secret.as_ref().map(|name| json!([{"name": name}])),
            "securityContext": {
                "runAsNonRoot": true,
                "runAsUser": USER,
                "runAsGroup": USER,
                "seccompProfile": {"type": "RuntimeDefault"},
            },
            "containers": [self.container()],
            "volumes": volumes,
        })
    }

    fn container(&self) -> Value {
        let (file, workers, memory) = (
            format!("{JOB_FOLDER}/{JOB_FILE}"),
            self.flags.workers.to_string(),
            self.memory.to_string(),
        );
        let mut arguments = vec!["run", &file, "--workers", &workers];
        arguments.extend(self.flags.overwrite.then_some("--overwrite"));
        let mut mounts = vec![json!({"name": "job", "mountPath": JOB_FOLDER, "readOnly": true})];
        for (place, Volume { folder, .. }) in self.volumes.iter().enumerate() {
            mounts.push(json!({"name": format!("data-{place}"), "mountPath": folder}));
        }
        if self.needs_temporary() {
            mounts.push(json!({"name": "temporary", "mountPath": TEMPORARY_FOLDER}));
        }
        json!({
            "name": CONTAINER,
            "image": self.flags.image,
            "args": arguments,
            "workingDir": self.volumes.first().map(|volume| &volume.folder),
            "env": self.environment(),
            "envFrom": self.store_secret.map(|name| json!([{"secretRef": {"name": name}}])),
            "ports": [{"name": "peers", "containerPort": PORT}],
            // No limit on CPU: throttling one pod of a joint solve would stall all.
            "resources": {"requests": {"cpu": workers, "memory": memory}, "limits": {"memory": memory}},
            "securityContext": {
                "allowPrivilegeEscalation": false,
                "readOnlyRootFilesystem": true,
                "capabilities": {"drop": ["ALL"]},
            },
            "terminationMessagePolicy": "FallbackToLogsOnError",
            "volumeMounts": mounts,
        })
    }

    fn environment(&self) -> Vec<Value> {
        let secret = json!({"secretKeyRef": {"name": self.flags.token_secret, "key": "token"}});
        let mut environment = vec![json!({"name": crate::cluster::TOKEN, "valueFrom": secret})];
        let mut job_name = self.name.as_str();
        if self.flags.schedule.is_some() {
            // A CronJob gives each night's Job another name.
            let field = json!({"fieldRef": {"fieldPath": "metadata.labels['batch.kubernetes.io/job-name']"}});
            environment.push(json!({"name": "JOB_NAME", "valueFrom": field}));
            job_name = "$(JOB_NAME)";
        }
        let peers = format!(
            "{job_name}-[0-{}].{}:{PORT}",
            self.flags.pods - 1,
            self.name
        );
        environment.push(json!({"name": "FTI_PEERS", "value": peers}));
        let mut variables = std::collections::BTreeMap::from([
            ("FTI_CONNECT_TIMEOUT_SECONDS", CONNECT_TIMEOUT_SECONDS),
            ("FTI_GO_ON_AFTER_SECONDS", GO_ON_AFTER_SECONDS),
            ("FTI_LOG_FORMAT", "json"),
            ("FTI_PEER_TIMEOUT_SECONDS", PEER_TIMEOUT_SECONDS),
        ]);
        // With a role on the pod, the store's client has to ask for its keys.
        variables.extend(
            self.flags
                .service_account
                .as_ref()
                .map(|_| ("FTI_INSTANCE_CREDENTIALS", "1")),
        );
        variables.extend(self.variables.iter().copied());
        // Kubernetes would expand `$(NAME)`.
        environment.extend(
            variables
                .iter()
                .map(|(name, value)| json!({"name": name, "value": value.replace('$', "$$")})),
        );
        environment
    }
}

fn drop_nulls(value: &mut Value) {
    match value {
        Value::Object(fields) => {
            fields.retain(|_, field| !field.is_null());
            fields.values_mut().for_each(drop_nulls);
        }
        Value::Array(items) => items.iter_mut().for_each(drop_nulls),
        _ => {}
    }
}

pub(super) fn yaml(objects: &[Value]) -> Result<String> {
    serde_saphyr::to_string_multiple(objects).map_err(|error| Error::Other(error.to_string()))
}
