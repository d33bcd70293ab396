//! From "this is wrong" to "did you mean".

/// Names that are less alike than this are not offered as the nearest.
const LEAST_SIMILARITY: f64 = 0.6;

/// The nearest valid name, if one is near, and then all of them.
pub(super) fn choices(wrong: &str, names: &[&str]) -> String {
    // No valid name is long, and the distance takes the product of the lengths.
    let wrong: String = wrong
        .chars()
        .take(64)
        .flat_map(char::to_lowercase)
        .collect();
    let scored = names
        .iter()
        .rev()
        .map(|name| (strsim::jaro_winkler(&wrong, name), name));
    let nearest = scored
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .filter(|&(score, _)| score >= LEAST_SIMILARITY);
    let all = names.join(", ");
    match nearest {
        Some((_, name)) => format!("did you mean `{name}`? Valid are: {all}"),
        None => format!("valid are: {all}"),
    }
}

/// A message of serde or of a setting's own parser, in a user's words.
pub(super) fn explain(message: &str) -> String {
    for (start, noun) in [("unknown variant `", "value"), ("unknown field `", "key")] {
        if let Some((wrong, names)) = message
            .strip_prefix(start)
            .and_then(|rest| rest.rsplit_once("`, expected "))
        {
            let names: Vec<&str> = names.split('`').skip(1).step_by(2).collect();
            return format!("unknown {noun} `{wrong}`; {}", choices(wrong, &names));
        }
    }
    if let Some((wrong, list)) = message.rsplit_once(" is not one of ") {
        let names: Vec<&str> = list
            .split(", ")
            .filter_map(|name| name.split(' ').next())
            .collect();
        let wrong = wrong.trim_matches('"');
        return format!("unknown value `{wrong}`; {}", choices(wrong, &names));
    }
    let Some((found, expected)) = message.rsplit_once(", expected ") else {
        return message.to_owned();
    };
    let expected = match expected {
        "f64" => "a number",
        "u32" | "u64" | "usize" => "a whole number that is not negative, nor huge",
        "a string" | "string or map" => "a name in quotes",
        "a boolean" => "true or false",
        other => other,
    };
    format!(
        "expected {expected}, but found {}",
        found
            .split_once(": ")
            .map_or(found, |(_, what)| what)
            .replace("sequence", "a list")
    )
}

/// What people do to a line that then is not TOML.
pub(super) fn syntax_hint(line: &str) -> &'static str {
    if line.contains(['“', '”', '‘', '’']) {
        "; write straight quotes"
    } else if line.contains('\\') {
        "; write a path with backslashes in 'single quotes'"
    } else {
        ""
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_nearest_name_comes_first() {
        assert!(
            explain("unknown variant `L1`, expected `l1` or `min-energy`")
                .contains("did you mean `l1`?")
        );
        assert!(
            explain("\"optmal\" is not one of power:1 (or another exponent), uniform, optimal")
                .contains("mean `optimal`?")
        );
        assert_eq!(choices("zzz", &["ci", "si"]), "valid are: ci, si");
        assert_eq!(
            explain("invalid type: string \"x\", expected f64"),
            "expected a number, but found string \"x\""
        );
    }
}
