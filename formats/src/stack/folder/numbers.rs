//! The numbers in a file's name, with their decimals and signs.

/// A name as text and numbers in turn.
pub(super) struct Name {
    /// The text before each number, and then the rest, in lower case and without the ending.
    pub(super) texts: Vec<String>,
    /// Each number's magnitude, with the count of the hyphens before it.
    numbers: Vec<(f64, usize)>,
}

impl Name {
    /// With `has_decimals`, `0.5`, `0,5`, `0p5` and `5e-01` are each one number.
    pub(super) fn new(name: &str, has_decimals: bool) -> Self {
        let lower = name.to_lowercase();
        let mut rest = lower.rsplit_once('.').map_or(&lower[..], |(stem, _)| stem);
        let (mut texts, mut numbers) = (Vec::new(), Vec::new());
        while let Some(start) = rest.find(|c: char| c.is_ascii_digit()) {
            let (before, from) = rest.split_at(start);
            let mut end = digits(from);
            let part = |end: usize, marks: &[&str]| {
                let after = marks.iter().find_map(|mark| from[end..].strip_prefix(mark));
                let after = after.filter(|after| has_decimals && digits(after) > 0);
                after.map_or(end, |after| from.len() - after.len() + digits(after))
            };
            // After a padded counter, as in t001p002, the letter starts another one.
            let is_padded = end > 1 && from.starts_with('0');
            end = part(end, &[".", ",", "p"][..if is_padded { 2 } else { 3 }]);
            end = part(end, &["e-", "e+"]);
            let text = before.trim_end_matches(['-', '+']);
            let magnitude = from[..end].replace([',', 'p'], ".").parse().unwrap_or(0.0);
            numbers.push((magnitude, before[text.len()..].matches('-').count()));
            texts.push(text.to_owned());
            rest = &from[end..];
        }
        texts.push(rest.to_owned());
        Self { texts, numbers }
    }

    /// The letters that stand last before a number, such as `channel` in `img_channel_01`.
    pub(super) fn label(&self, slot: usize) -> &str {
        let mut words = self.texts[slot].split(|c: char| !c.is_alphabetic());
        words.rfind(|word| !word.is_empty()).unwrap_or("")
    }
}

fn digits(text: &str) -> usize {
    text.bytes().take_while(u8::is_ascii_digit).count()
}

/// The signed numbers of names that have the same texts, name by name.
///
/// A hyphen that all names have is a separator, as in `frame-7`, unless one stands before it.
pub(super) fn signed(names: &[&Name]) -> Vec<Vec<f64>> {
    let separators = |(slot, text): (usize, &String)| {
        let least = names.iter().map(|name| name.numbers[slot].1).min();
        let has_own = text.ends_with(['_', ' ', '=']) || slot == 0 && text.is_empty();
        least.unwrap_or(0).min(usize::from(!has_own))
    };
    let slots = names[0].texts.iter().take(names[0].numbers.len());
    let separators: Vec<usize> = slots.enumerate().map(separators).collect();
    let value = |(&(magnitude, hyphens), &separators): (&(f64, usize), &usize)| match hyphens {
        _ if hyphens > separators => 0.0 - magnitude,
        _ => magnitude,
    };
    let values = |name: &&Name| name.numbers.iter().zip(&separators).map(value).collect();
    names.iter().map(values).collect()
}
