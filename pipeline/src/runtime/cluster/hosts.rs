//! Lists of hosts in Slurm's notation: `a,b`, `node[01-03,07]`, `rack[1-2]-[1-4].lab:7341`.

use super::Cluster;
use crate::error::ensure;
use crate::{Error, Result};

/// Every entry of a list, in order.
pub(super) fn expand(list: &str) -> Result<Vec<String>> {
    let mut is_inside = false;
    let entries = list.split(|c: char| {
        is_inside = c == '[' || is_inside && c != ']';
        !is_inside && (c == ',' || c.is_whitespace())
    });
    let mut hosts = Vec::new();
    for entry in entries.filter(|entry| !entry.is_empty()) {
        hosts.extend(expand_entry(entry)?);
        check_count(hosts.len())?;
    }
    ensure!(!hosts.is_empty(), "the list is empty");
    Ok(hosts)
}

pub(super) fn check_count(count: usize) -> Result<()> {
    ensure!(
        count <= Cluster::MAX_PROCESSES,
        "past the limit of {} processes",
        Cluster::MAX_PROCESSES
    );
    Ok(())
}

fn expand_entry(entry: &str) -> Result<Vec<String>> {
    if entry.parse::<std::net::SocketAddrV6>().is_ok() {
        return Ok(vec![entry.to_owned()]);
    }
    let malformed = || {
        Error::Input(format!(
            "{entry:?} has a bad range; write it like node[01-04,07]"
        ))
    };
    let (mut names, mut rest) = (vec![String::new()], entry);
    while let Some((text, after)) = rest.split_once('[') {
        let (ranges, after) = after.split_once(']').ok_or_else(malformed)?;
        let mut numbers = Vec::new();
        for range in ranges.split(',') {
            let (low, high) = range.split_once('-').unwrap_or((range, range));
            let bounds = low.parse::<u32>().ok().zip(high.parse::<u32>().ok());
            let (first, last) = bounds
                .filter(|(first, last)| first <= last)
                .ok_or_else(malformed)?;
            check_count((numbers.len() + (last - first) as usize + 1) * names.len())?;
            numbers.extend(
                (first..=last)
                    .map(|number| format!("{number:0width$}", width = low.len().min(255))),
            );
        }
        names = names
            .iter()
            .flat_map(|name| {
                numbers
                    .iter()
                    .map(move |number| format!("{name}{text}{number}"))
            })
            .collect();
        rest = after;
    }
    Ok(names.into_iter().map(|name| name + rest).collect())
}

/// The host and the port of `HOST:PORT`.
pub(super) fn split(address: &str) -> Result<(&str, u16)> {
    let is_name = |host: &str| {
        (1..=253).contains(&host.len())
            && host
                .chars()
                .all(|c| c.is_ascii_alphanumeric() || "-._".contains(c))
    };
    let parts = address
        .rsplit_once(':')
        .and_then(|(host, port)| Some((host, port.parse().ok()?)));
    (parts.filter(|&(host, port)| {
        port != 0 && (is_name(host) || address.parse::<std::net::SocketAddr>().is_ok())
    }))
    .ok_or_else(|| {
        Error::Input(format!(
            "{address:?} is not HOST:PORT, with a port from 1 to 65535"
        ))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranges_expand_in_order_and_keep_their_zeros() {
        assert_eq!(
            expand("n[08-10,3],gpu").unwrap(),
            ["n08", "n09", "n10", "n3", "gpu"]
        );
        assert_eq!(
            expand("r[1-2]-[9-10].x:5").unwrap(),
            ["r1-9.x:5", "r1-10.x:5", "r2-9.x:5", "r2-10.x:5"]
        );
        assert_eq!(
            expand("[::1]:5, a:[6-7],\n").unwrap(),
            ["[::1]:5", "a:6", "a:7"]
        );
    }

    #[test]
    fn bad_and_huge_lists_are_refused() {
        for list in [
            "",
            "n[1-",
            "n[2-1]",
            "n[a]",
            "n[]",
            "n[0-4294967295]",
            "a[1-99]b[1-99]",
            "a[1-200],b[1-200]",
        ] {
            assert!(matches!(expand(list), Err(Error::Input(_))), "{list}");
        }
        for address in ["a", "a:", ":1", "a:0", "a:65536", "::1:5", "http://a:1"] {
            assert!(split(address).is_err(), "{address}");
        }
    }
}
