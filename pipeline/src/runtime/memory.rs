//! How much memory this process may take.
//!
//! A scheduler puts its limit on a control group somewhere between the process's own and the root:
//! Slurm on the job's, Kubernetes on the container's. The least of them all counts.

use std::path::Path;

/// The least of this machine's memory and its control groups' limits, where the system tells.
pub(crate) fn available_bytes() -> Option<f64> {
    least_limit(&|file| std::fs::read_to_string(file).ok())
}

fn least_limit(read: &dyn Fn(&Path) -> Option<String>) -> Option<f64> {
    // A group with no limit holds the word `max`.
    let number = |file: &Path| {
        read(file)?
            .split_whitespace()
            .find_map(|word| word.parse::<f64>().ok())
    };
    // Each line is `NUMBER:CONTROLLERS:GROUP`, and that of version 2 names no controller.
    let lines = read("/proc/self/cgroup".as_ref()).unwrap_or_default();
    let hierarchies = [
        ("", "/sys/fs/cgroup", "memory.max"),
        ("memory", "/sys/fs/cgroup/memory", "memory.limit_in_bytes"),
    ];
    let limits = hierarchies
        .into_iter()
        .flat_map(|(controller, root, file)| {
            let own = lines.lines().find_map(|line| {
                let (controllers, group) = line.split_once(':')?.1.split_once(":/")?;
                (controllers.split(',').any(|name| name == controller)).then_some(group)
            });
            // A container may see its own group as the root, and then finds only that.
            let groups = Path::new(own.unwrap_or_default()).ancestors();
            groups.filter_map(move |group| number(&Path::new(root).join(group).join(file)))
        });
    let machine = number("/proc/meminfo".as_ref()).map(|kib| kib * 1024.0);
    limits.chain(machine).reduce(f64::min)
}

#[test]
fn the_least_limit_on_the_way_to_the_root_counts() {
    let limit = |groups: &str, files: &[(&str, &str)]| {
        least_limit(&|path| match path.to_str()? {
            "/proc/meminfo" => Some("MemTotal: 1000 kB".into()),
            "/proc/self/cgroup" => Some(groups.into()),
            _ => {
                let below = path.strip_prefix("/sys/fs/cgroup").ok()?;
                let found = files.iter().find(|(name, _)| below == Path::new(name));
                found.map(|(_, text)| (*text).into())
            }
        })
    };
    let slurm = [
        ("job/step/task/memory.max", "max\n"),
        ("job/step/memory.max", "900\n"),
        ("job/memory.max", "700\n"),
        ("other/memory.max", "1\n"),
    ];
    assert_eq!(limit("0::/job/step/task\n", &slurm), Some(700.0));
    assert_eq!(limit("0::/\n", &slurm), Some(1_024_000.0));
    let first_version = "5:cpu:/other\n4:blkio,memory:/job/step\n0::/\n";
    for file in [
        "memory/job/memory.limit_in_bytes",
        "memory/memory.limit_in_bytes",
    ] {
        assert_eq!(limit(first_version, &[(file, "500")]), Some(500.0));
    }
}
