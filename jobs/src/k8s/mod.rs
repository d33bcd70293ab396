//! `fti k8s`.

mod manifests;
mod names;
mod quantity;
mod volumes;

use crate::console::Console;
use crate::job::Job;
use fti_pipeline::cluster::Cluster;
use fti_pipeline::team::Execution;
use fti_pipeline::{Error, Location, Result};
use manifests::Manifests;
use quantity::Memory;
use volumes::Volume;

/// Kubernetes refuses a ConfigMap past 1 MiB, and `kubectl apply` a copy of it past 256 KiB.
const MAX_JOB_BYTES: usize = 200_000;

/// Print Kubernetes manifests that run a job file on many pods
///
/// They are a ConfigMap, a headless Service, a NetworkPolicy and an Indexed Job. Secrets are only
/// referred to. When a pod is lost, all start again and the job resumes.
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  kubectl create secret generic fti-cluster --from-literal=token=$(openssl rand -hex 32)
  kubectl create secret generic fti-store --from-env-file=s3.env
  fti k8s job.toml --image registry.example.org/fti:0.1.0 --pods 8 | kubectl apply -f -")]
pub(crate) struct K8s {
    /// The job file
    #[arg(value_name = "JOB.toml")]
    job: String,
    /// An image built from k8s/Dockerfile
    #[arg(long, value_parser = names::image)]
    image: String,
    /// How many processes share the job
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=Cluster::MAX_PROCESSES as i64))]
    pods: u16,
    /// The threads of each pod, and the cores that it requests
    #[arg(long, value_name = "THREADS", default_value_t = 4, value_parser = clap::value_parser!(u16).range(1..=Execution::MAX_WORKERS as i64))]
    workers: u16,
    /// The memory of each pod, such as 8Gi (default: estimated from the job and its input)
    #[arg(long, value_name = "SIZE")]
    memory: Option<Memory>,
    /// The name of all objects (default: from the job file's name)
    #[arg(long, value_parser = names::job)]
    name: Option<String>,
    /// Their namespace (default: kubectl's)
    #[arg(long, value_parser = names::label)]
    namespace: Option<String>,
    /// Print a CronJob with this schedule, such as "0 1 * * *", in place of the Job
    #[arg(long, value_name = "CRON", value_parser = names::schedule)]
    schedule: Option<String>,
    /// How often each pod may fail and start again
    #[arg(long, value_name = "COUNT", default_value_t = 20)]
    retries: u16,
    /// Replace a pod whose node is dead; bad input is then retried too, and evictions use up retries
    #[arg(long)]
    replace_lost_pods: bool,
    /// End a Job that has run so long (default: 23 with --schedule, and else 168)
    #[arg(long, value_name = "HOURS", value_parser = quantity::hours)]
    deadline_hours: Option<f64>,
    /// Replace a run with other settings or input
    #[arg(long)]
    overwrite: bool,
    /// The Secret whose key `token` is the pods' shared secret
    #[arg(long, value_name = "NAME", default_value = "fti-cluster", value_parser = names::object, help_heading = "Access")]
    token_secret: String,
    /// The Secret whose keys are the store's variables (default: fti-store, unless there is a
    /// --service-account or no URL in the job)
    #[arg(long, value_name = "NAME", value_parser = names::object, help_heading = "Access")]
    store_secret: Option<String>,
    /// The pods' service account, for a cloud's workload identity
    #[arg(long, value_name = "NAME", value_parser = names::object, help_heading = "Access")]
    service_account: Option<String>,
    /// The Secret with which to pull the image
    #[arg(long, value_name = "NAME", value_parser = names::object, help_heading = "Access")]
    pull_secret: Option<String>,
    /// A ReadWriteMany claim for local paths, and where to mount it; relative paths start at the first
    #[arg(long, value_name = "CLAIM:/FOLDER", help_heading = "Access")]
    volume: Vec<Volume>,
    /// A variable that is no secret, such as AWS_ENDPOINT_URL; may be repeated
    #[arg(long, value_name = "NAME=VALUE", help_heading = "Access")]
    env: Vec<String>,
}

impl K8s {
    pub(crate) fn run(self, console: &Console) -> Result<()> {
        let file = Location::parse(&self.job)?;
        let text = crate::job::read_text(&file)?;
        let job = Job::parse(&text, &self.job)?;
        if text.len() > MAX_JOB_BYTES {
            return Err(Error::Input(format!(
                "{file}: past the limit of {MAX_JOB_BYTES} bytes for a ConfigMap"
            )));
        }
        let locations = job.locations();
        let paths: Vec<&str> = locations
            .iter()
            .filter_map(|location| volumes::local_path(location))
            .collect();
        let needs_keys = paths.len() < locations.len() && self.service_account.is_none();
        let manifests = Manifests {
            flags: &self,
            name: self
                .name
                .clone()
                .unwrap_or_else(|| names::from_file(file.file_name())),
            job_text: &text,
            variables: self
                .env
                .iter()
                .map(|text| names::variable(text))
                .collect::<Result<_>>()?,
            store_secret: self
                .store_secret
                .as_deref()
                .or(needs_keys.then_some("fti-store")),
            volumes: volumes::covering(&paths, &self.volume).map_err(|error| error.at(&file))?,
            memory: self.memory.unwrap_or_else(|| self.estimate(&job)),
        };
        let objects = manifests.objects();
        let list = serde_json::json!({"apiVersion": "v1", "kind": "List", "items": objects});
        console.summary(&list, &manifests::yaml(&objects)?)
    }

    /// The input may be out of this machine's reach, or not yet measured.
    fn estimate(&self, job: &Job) -> Memory {
        let estimate = job.memory_bytes(self.pods.into(), self.workers.into());
        estimate.map(Memory::with_headroom).unwrap_or_else(|error| {
            tracing::warn!(
                "no memory estimate ({error}); each pod gets {}, unless you give --memory",
                Memory::GUESS
            );
            Memory::GUESS
        })
    }
}
