//! Amounts of memory and time, as Kubernetes takes them.

const MIB: f64 = (1 << 20) as f64;
const UNITS: [(&str, f64); 6] = [
    ("Mi", MIB),
    ("Gi", 1024.0 * MIB),
    ("Ti", MIB * MIB),
    ("M", 1e6),
    ("G", 1e9),
    ("T", 1e12),
];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Memory {
    mebibytes: u64,
}

impl Memory {
    pub(super) const GUESS: Self = Self { mebibytes: 4096 };

    /// A quarter more than an estimate, rounded up, since a pod past its limit is killed.
    pub(super) fn with_headroom(bytes: u64) -> Self {
        Self {
            mebibytes: ((1.25 * bytes as f64 / MIB).ceil() as u64).next_multiple_of(128),
        }
    }
}

impl std::str::FromStr for Memory {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let bytes = UNITS
            .iter()
            .find_map(|(unit, size)| Some(text.strip_suffix(unit)?.parse::<f64>().ok()? * size));
        let bytes = bytes.filter(|bytes| (32.0 * MIB..=64.0 * MIB * MIB).contains(bytes));
        bytes
            .map(|bytes| Self {
                mebibytes: (bytes / MIB).ceil() as u64,
            })
            .ok_or("give a size from 32Mi to 64Ti, such as 512Mi or 8Gi")
    }
}

impl std::fmt::Display for Memory {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.mebibytes {
            whole if whole.is_multiple_of(1024) => write!(f, "{}Gi", whole / 1024),
            other => write!(f, "{other}Mi"),
        }
    }
}

/// A time limit, from a few seconds to over a year.
pub(super) fn hours(text: &str) -> Result<f64, &'static str> {
    let hours = text.parse().ok();
    (hours.filter(|hours| (0.001..=10_000.0).contains(hours)))
        .ok_or("give a number from 0.001 to 10000")
}

#[test]
fn sizes_need_a_unit_and_are_rounded_up() {
    let parse = |text: &str| text.parse::<Memory>().map(|memory| memory.to_string()).ok();
    assert_eq!(
        ["1.5Gi", "2048Mi", "1G"].map(parse),
        ["1536Mi", "2Gi", "954Mi"].map(|text| Some(text.into()))
    );
    assert_eq!(
        ["8", "512m", "8GB", "-1Gi", "NaNGi"].map(parse),
        [const { None }; 5]
    );
    assert_eq!(Memory::with_headroom(1 << 30).to_string(), "1280Mi");
}
