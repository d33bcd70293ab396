//! The names and words that the API server accepts, which a schema does not check.

use fti_pipeline::{Error, Result};

/// A pod's host name has at most 63 characters, of which a CronJob's stamp and the index take 16.
const MAX_JOB_NAME: usize = 47;
/// The manifests set these themselves.
const RESERVED: [&str; 3] = ["FTI_PEERS", "JOB_COMPLETION_INDEX", "JOB_NAME"];

fn is_label(text: &str) -> bool {
    let is_allowed = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '-';
    !text.is_empty()
        && text.chars().all(is_allowed)
        && !text.starts_with('-')
        && !text.ends_with('-')
}

fn accept(text: &str, is_valid: bool, rule: impl Into<String>) -> Result<String, String> {
    if is_valid {
        Ok(text.to_owned())
    } else {
        Err(rule.into())
    }
}

pub(super) fn label(text: &str) -> Result<String, String> {
    accept(
        text,
        is_label(text) && text.len() <= 63,
        "use at most 63 of a-z, 0-9 and inner hyphens",
    )
}

/// Of a Secret, a claim or an account.
pub(super) fn object(text: &str) -> Result<String, String> {
    accept(
        text,
        text.split('.').all(is_label) && text.len() <= 253,
        "use at most 253 of a-z, 0-9 and inner hyphens or dots",
    )
}

pub(super) fn job(text: &str) -> Result<String, String> {
    let is_valid =
        is_label(text) && text.len() <= MAX_JOB_NAME && text.starts_with(char::is_alphabetic);
    accept(
        text,
        is_valid,
        format!("use at most {MAX_JOB_NAME} of a-z, 0-9 and inner hyphens, with a letter first"),
    )
}

/// A valid name for any file. Where it cannot be spelt, a digest keeps two files' names apart.
pub(super) fn from_file(file_name: &str) -> String {
    let stem = file_name.strip_suffix(".toml").unwrap_or(file_name);
    job(&format!("fti-{stem}")).unwrap_or_else(|_| {
        let words = stem
            .split(|c: char| !c.is_ascii_alphanumeric())
            .filter(|word| !word.is_empty());
        let mut name = std::iter::once("fti")
            .chain(words)
            .collect::<Vec<_>>()
            .join("-")
            .to_ascii_lowercase();
        name.truncate(MAX_JOB_NAME - 7);
        // FNV-1a, which unlike the standard hasher is the same in every release.
        let digest = stem.bytes().fold(0x811c_9dc5_u32, |hash, byte| {
            (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193)
        });
        format!("{}-{:06x}", name.trim_end_matches('-'), digest & 0xff_ffff)
    })
}

pub(super) fn image(text: &str) -> Result<String, String> {
    let is_allowed = |c: char| c.is_ascii_alphanumeric() || "._-/:@".contains(c);
    let is_valid = text.starts_with(char::is_alphanumeric)
        && text.len() <= 512
        && text.chars().all(is_allowed);
    accept(
        text,
        is_valid && !text.contains("//"),
        "write it like registry.example.org/fti:0.1.0",
    )
}

pub(super) fn schedule(text: &str) -> Result<String, String> {
    const FIELDS: [(u8, u8, &str); 5] = [
        (0, 59, ""),
        (0, 23, ""),
        (1, 31, ""),
        (1, 12, "jan feb mar apr may jun jul aug sep oct nov dec"),
        (0, 6, "sun mon tue wed thu fri sat"),
    ];
    let is_field = |(field, (lowest, highest, names)): (&str, (u8, u8, &str))| {
        let value = |word: &str| {
            let named = (lowest..)
                .zip(names.split_whitespace())
                .find(|(_, name)| name.eq_ignore_ascii_case(word));
            named
                .map(|(value, _)| value)
                .or(word.parse().ok())
                .filter(|value| (lowest..=highest).contains(value))
        };
        field.split(',').all(|item| {
            let (range, step) = item.split_once('/').unwrap_or((item, "1"));
            let (first, last) = range.split_once('-').unwrap_or((range, range));
            let is_range = value(first)
                .zip(value(last))
                .is_some_and(|(first, last)| first <= last);
            (range == "*" || range == "?" || is_range)
                && step.parse::<std::num::NonZeroU8>().is_ok()
        })
    };
    let is_valid = [
        "@hourly",
        "@daily",
        "@midnight",
        "@weekly",
        "@monthly",
        "@yearly",
    ]
    .contains(&text)
        || text.split(' ').count() == FIELDS.len() && text.split(' ').zip(FIELDS).all(is_field);
    accept(
        text,
        is_valid,
        "give minute, hour, day, month and weekday, such as \"0 1 * * *\"",
    )
}

/// Whether a valid schedule names one time of day.
pub(super) fn is_at_most_daily(schedule: &str) -> bool {
    match schedule.strip_prefix('@') {
        Some(name) => name != "hourly",
        None => (schedule.split(' ').take(2)).all(|field| field.parse::<u8>().is_ok()),
    }
}

/// `NAME=VALUE`. No message repeats the value, which may be a secret.
pub(super) fn variable(text: &str) -> Result<(&str, &str)> {
    let is_name = |name: &str| {
        name.starts_with(|c: char| !c.is_ascii_digit())
            && name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_')
    };
    let Some((name, value)) = text.split_once('=').filter(|(name, _)| is_name(name)) else {
        return Err(Error::Input(
            "--env takes NAME=VALUE, with a name of letters, digits and underscores".into(),
        ));
    };
    let upper = name.to_ascii_uppercase();
    if ["SECRET", "TOKEN", "PASSWORD", "_KEY", "_SAS"]
        .iter()
        .any(|word| upper.contains(word))
        && !upper.ends_with("_FILE")
    {
        return Err(Error::Input(format!(
            "--env {name}: manifests are no place for a secret; put it in the --store-secret"
        )));
    }
    if RESERVED.contains(&name) {
        return Err(Error::Input(format!(
            "--env {name}: the manifests set this themselves"
        )));
    }
    Ok((name, value))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_file_gives_a_valid_name_of_its_own() {
        let (long, longer) = ("x".repeat(100), "x".repeat(101));
        let files = [
            "a-b.toml",
            "a b.toml",
            "A_b.toml",
            "\"it's\".toml",
            "細胞.toml",
            ".toml",
            "-",
            "7",
            &long,
            &longer,
        ];
        let names = files.map(from_file);
        assert_eq!(names[0], "fti-a-b");
        for (place, name) in names.iter().enumerate() {
            assert!(
                job(name).is_ok() && !names[..place].contains(name),
                "{name}"
            );
        }
    }

    #[test]
    fn schedules_are_checked() {
        for text in ["0 1 * * *", "*/15 22-23,0-5 ? JAN-jun mon-fri", "@daily"] {
            assert!(schedule(text).is_ok(), "{text}");
        }
        for text in [
            "",
            "nightly",
            "0 1 * *",
            "0 24 * * *",
            "5-1 * * * *",
            "*/0 * * * *",
            "0 1 * * 7",
        ] {
            assert!(schedule(text).is_err(), "{text}");
        }
    }
}
