//! Reads the names of a folder's files as series of frames.
//!
//! Names that differ only in their numbers form a family. The large families are the channels, and
//! the other files are left out. Within a family, the numbers that vary are its axes.

use super::numbers::{self, Name};
use crate::stack::axes::Axis;
use crate::stack::bricks;
use std::collections::BTreeMap;

/// More families or numbers than this are not channels.
const MAX_CHANNELS: usize = 16;
/// A family is a channel if it has a quarter of the largest one's files.
const MIN_SHARE: usize = 4;
/// Words that mark a family as something beside the scan, however large it is.
const ASIDE: [&str; 9] = [
    "dark",
    "background",
    "bkg",
    "bg",
    "flat",
    "bias",
    "ref",
    "reference",
    "preview",
];
const CHANNEL_LABELS: [&str; 7] = ["channel", "chan", "ch", "c", "w", "cam", "camera"];

/// The frames of one channel.
pub(super) struct Series {
    /// The axes across the files, slowest first, with their lengths.
    pub(super) axes: Vec<(Axis, usize)>,
    /// By its number among those axes, each file.
    pub(super) files: BTreeMap<usize, String>,
    /// Two files between which one is missing.
    pub(super) gap: Option<[String; 2]>,
}

/// A file, with the numbers in its name.
type Numbered<'a> = (&'a str, Vec<f64>);

/// The channels, and the files that belong to none. `names` are in natural order.
pub(super) fn arrange<'a>(names: &[&'a str], has_positions: bool) -> (Vec<Series>, Vec<&'a str>) {
    let mut families: BTreeMap<Vec<String>, Vec<&str>> = BTreeMap::new();
    for &name in names {
        families
            .entry(Name::new(name, true).texts)
            .or_default()
            .push(name);
    }
    let is_aside = |texts: &Vec<String>| {
        let mut words = texts
            .iter()
            .flat_map(|text| text.split(|c: char| !c.is_alphabetic()));
        words.any(|word| ASIDE.contains(&word))
    };
    // A scan's own name may have such a word, with some stray file beside it.
    if (families.iter()).any(|(texts, files)| !is_aside(texts) && files.len() > MIN_SHARE) {
        families.retain(|texts, _| !is_aside(texts));
    }
    let largest = families.values().map(Vec::len).max().unwrap_or(0);
    let mut eligible: Vec<&str> = families.values().flatten().copied().collect();
    families.retain(|_, files| files.len() * MIN_SHARE >= largest && files.len() > 1);
    let kept: usize = families.values().map(Vec::len).sum();

    let mut all = Vec::new();
    if families.len() <= MAX_CHANNELS && 2 * kept > eligible.len() {
        for files in families.values() {
            let Some((name, files)) = numbered(files) else {
                all.push(Series::in_turn(files.iter().copied()));
                continue;
            };
            let channels = split_channels(&name, files).into_iter();
            all.extend(channels.map(|files| Series::new(&name, files, has_positions)));
        }
    } else if !eligible.is_empty() {
        // The names follow no pattern.
        eligible.sort_by(|a, b| super::natural_order(a, b));
        all.push(Series::in_turn(eligible));
    }
    all.iter_mut()
        .filter(|_| has_positions)
        .for_each(|series| series.gap = None);
    let used = all.iter().flat_map(|series| series.files.values());
    let used: std::collections::BTreeSet<&str> = used.map(String::as_str).collect();
    let left_out = names
        .iter()
        .copied()
        .filter(|name| !used.contains(name))
        .collect();
    (all, left_out)
}

/// A family in numeric order, with one of its names. `None` unless the numbers tell all apart.
/// Where decimals do not, as with `scan1.1` and `scan1.10`, the point only separates.
fn numbered<'a>(files: &[&'a str]) -> Option<(Name, Vec<Numbered<'a>>)> {
    [true, false].into_iter().find_map(|has_decimals| {
        let mut names: Vec<Name> = files
            .iter()
            .map(|file| Name::new(file, has_decimals))
            .collect();
        names
            .iter()
            .all(|name| name.texts == names[0].texts)
            .then_some(())?;
        let values = numbers::signed(&names.iter().collect::<Vec<_>>());
        let mut files: Vec<Numbered> = files.iter().copied().zip(values).collect();
        files.sort_by(|a, b| order(&a.1, &b.1));
        let is_distinct = files.windows(2).all(|pair| pair[0].1 != pair[1].1);
        is_distinct.then(|| (names.swap_remove(0), files))
    })
}

fn order(a: &[f64], b: &[f64]) -> std::cmp::Ordering {
    a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal)
}

/// The numbers of a file in some slots.
fn pick(file: &Numbered, slots: &[usize]) -> Vec<f64> {
    slots.iter().map(|&slot| file.1[slot]).collect()
}

/// The different numbers that the files have in some slots, rising.
fn distinct(files: &[Numbered], slots: &[usize]) -> Vec<Vec<f64>> {
    let mut values: Vec<Vec<f64>> = files.iter().map(|file| pick(file, slots)).collect();
    values.sort_by(|a, b| order(a, b));
    values.dedup();
    values
}

/// The slots whose numbers vary, each with how many it has.
fn varying(files: &[Numbered]) -> Vec<(usize, usize)> {
    let counted = (0..files[0].1.len()).map(|slot| (slot, distinct(files, &[slot]).len()));
    counted.filter(|&(_, count)| count > 1).collect()
}

fn split_channels<'a>(name: &Name, files: Vec<Numbered<'a>>) -> Vec<Vec<Numbered<'a>>> {
    let is_channel = |&(slot, count): &(usize, usize)| {
        CHANNEL_LABELS.contains(&name.label(slot)) && count <= MAX_CHANNELS && count < files.len()
    };
    let Some((slot, _)) = varying(&files).into_iter().find(is_channel) else {
        return vec![files];
    };
    let own = |value: Vec<f64>| {
        files
            .iter()
            .filter(|file| file.1[slot] == value[0])
            .cloned()
            .collect()
    };
    distinct(&files, &[slot]).into_iter().map(own).collect()
}

impl Series {
    pub(super) fn first(&self) -> &str {
        self.files.values().next().map_or("", String::as_str)
    }

    fn in_turn<'a>(files: impl IntoIterator<Item = &'a str>) -> Self {
        let files: BTreeMap<usize, String> =
            files.into_iter().map(String::from).enumerate().collect();
        Self {
            axes: vec![(Axis::Opd, files.len())],
            files,
            gap: None,
        }
    }

    fn new(name: &Name, mut files: Vec<Numbered>, has_positions: bool) -> Self {
        let slots = varying(&files);
        if let Some(series) = Self::on_grid(name, &files, &slots, has_positions) {
            return series;
        }
        // A counter gives the order in time, whatever position or clock stands before it.
        let is_counter = |slot: usize| {
            let values = distinct(&files, &[slot]);
            let unit_steps = values
                .windows(2)
                .filter(|pair| pair[1][0] - pair[0][0] == 1.0);
            // The seconds of a clock fall back once, when the minute before them goes on.
            let falls = files
                .windows(2)
                .filter(|pair| pair[1].1[slot] < pair[0].1[slot]);
            values.len() == files.len()
                && 2 * unit_steps.count() > files.len()
                && falls.count() != 1
        };
        let counter = slots
            .iter()
            .map(|&(slot, _)| slot)
            .find(|&slot| is_counter(slot));
        let only = counter.or((slots.len() == 1).then(|| slots[0].0));
        if let Some(slot) = only {
            files.sort_by(|a, b| a.1[slot].total_cmp(&b.1[slot]));
        }
        Self {
            gap: only.and_then(|slot| gap(&files, slot)),
            ..Self::in_turn(files.iter().map(|file| file.0))
        }
    }

    /// Several scans, if the frames' number starts again for each value of the other numbers.
    fn on_grid(
        name: &Name,
        files: &[Numbered],
        slots: &[(usize, usize)],
        has_positions: bool,
    ) -> Option<Self> {
        let meaning = |slot: usize| match name.label(slot) {
            "opd" | "frame" | "step" => Some(Axis::Opd),
            "time" | "t" | "tp" => Some(Axis::Time),
            "z" | "slice" => Some(Axis::Depth),
            "position" | "pos" | "p" | "site" | "s" | "xy" | "field" => Some(Axis::Position),
            _ => None,
        };
        let by_claim =
            |&&(slot, count): &&(usize, usize)| (meaning(slot) == Some(Axis::Opd), count);
        let &(frame, count) = slots.iter().max_by_key(by_claim)?;
        let others: Vec<usize> = slots
            .iter()
            .map(|&(slot, _)| slot)
            .filter(|&slot| slot != frame)
            .collect();
        let lowest = distinct(files, &[frame])[0][0];
        let starts = files.iter().filter(|file| file.1[frame] == lowest).count();
        // Listed positions may run over several sweeps that are named apart.
        let is_one_scan = has_positions && others.iter().all(|&slot| meaning(slot).is_none());
        if count == files.len() || starts != distinct(files, &others).len() || is_one_scan {
            return None;
        }
        let mut axes: Vec<(Axis, Vec<usize>)> = Vec::new();
        for &(slot, _) in slots {
            // Between time and z the names do not say which is the OPD.
            let axis = match meaning(slot) {
                Some(own @ (Axis::Time | Axis::Depth)) if slot != frame => own,
                Some(own @ (Axis::Time | Axis::Depth)) if others.iter().any(|&other| {
                    matches!(meaning(other), Some(axis @ (Axis::Time | Axis::Depth)) if axis != own)
                }) => own,
                _ if slot == frame => Axis::Opd,
                _ => Axis::Position,
            };
            match axes.iter_mut().find(|(own, _)| *own == axis) {
                Some((_, slots)) => slots.push(slot),
                None => axes.push((axis, vec![slot])),
            }
        }
        let values: Vec<_> = axes
            .iter()
            .map(|(_, slots)| distinct(files, slots))
            .collect();
        let lengths: Vec<usize> = values.iter().map(Vec::len).collect();
        lengths
            .iter()
            .try_fold(1usize, |all, &length| all.checked_mul(length))?;
        let place = |file: &Numbered| {
            let index = |((_, slots), values): (&(Axis, Vec<usize>), &Vec<Vec<f64>>)| {
                let own = pick(file, slots);
                values.partition_point(|value| order(value, &own).is_lt())
            };
            let cell: Vec<usize> = axes.iter().zip(&values).map(index).collect();
            (bricks::number(&cell, &lengths), file.0.to_owned())
        };
        let mut by_frame = files.to_vec();
        by_frame.sort_by(|a, b| a.1[frame].total_cmp(&b.1[frame]));
        by_frame.dedup_by(|a, b| a.1[frame] == b.1[frame]);
        Some(Self {
            files: files.iter().map(place).collect(),
            axes: axes
                .iter()
                .map(|(axis, _)| *axis)
                .zip(lengths.clone())
                .collect(),
            gap: gap(&by_frame, frame),
        })
    }
}

/// The first two neighbours that are further apart than a step which most neighbours keep.
fn gap(files: &[Numbered], slot: usize) -> Option<[String; 2]> {
    /// Decimals are rounded, so steps within this share of each other are the same.
    const TOLERANCE: f64 = 0.1;
    let step = |pair: &[Numbered]| pair[1].1[slot] - pair[0].1[slot];
    let mut steps: Vec<f64> = files.windows(2).map(step).collect();
    steps.sort_by(f64::total_cmp);
    let usual = *steps.get(steps.len() / 2)?;
    let regular = steps
        .iter()
        .filter(|&&step| (step - usual).abs() <= TOLERANCE * usual);
    // A counter steps by 1. Positions must be even more plainly, since they need not be even at all.
    let needed = if usual == 1.0 { 0.5 } else { 0.8 };
    let pair = files
        .windows(2)
        .find(|pair| step(pair) >= (2.0 - TOLERANCE) * usual)?;
    (regular.count() as f64 > needed * steps.len() as f64)
        .then(|| [0, 1].map(|at| pair[at].0.to_owned()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn arranged(names: &[String]) -> (Vec<Series>, Vec<&str>) {
        let mut sorted: Vec<&str> = names.iter().map(String::as_str).collect();
        sorted.sort_by(|a, b| crate::stack::natural_order(a, b));
        arrange(&sorted, false)
    }

    #[test]
    fn frames_come_in_the_order_of_their_numbers() {
        let patterns: [fn(i32) -> String; 12] = [
            |i| format!("frame-{i}"),
            |i| format!("pos_{}um", f64::from(i - 12) / 20.0),
            |i| format!("pos{:+.2}", f64::from(i - 12) / 20.0).replace('.', ","),
            |i| format!("x{}", f64::from(i) / 4.0).replace('.', "p"),
            |i| format!("frame-{}", i - 12),
            |i| format!("opd_{}", i - 40),
            |i| format!("z={:e}", f64::from(i + 1) / 1e3),
            |i| format!("scan1.{i}"),
            |i| format!("pos_{}_img{i}", (i - 15).abs()),
            |i| format!("2026-01-31_12-{}-{:02}", 7 + (i + 45) / 60, (i + 45) % 60),
            |i| {
                format!(
                    "img_{i:03}_{}",
                    ["ab", "cd", "ef"]
                        .map(|s| s.repeat(i as usize % 7))
                        .concat()
                        + &"x".repeat(i as usize)
                )
            },
            |i| format!("dark_field_{i}"),
        ];
        for pattern in patterns {
            let names: Vec<String> = (0..30).map(|i| pattern(i) + ".tif").collect();
            let (all, left_out) = arranged(&names);
            assert!(all.len() == 1 && left_out.is_empty(), "{}", names[1]);
            assert!(all[0].files.values().eq(&names), "{}", names[1]);
            assert_eq!(all[0].gap, None, "{}", names[1]);
        }
    }

    #[test]
    fn channels_are_told_apart_and_other_files_left_out() {
        for name in [
            |channel, i| format!("img_channel{channel:03}_position000_time{i:09}_z000.tif"),
            |channel: usize, i: usize| format!("{}_{i}.tif", ["GFP", "RFP"][channel]),
        ] {
            let mut names: Vec<String> = (0..40).map(|i| name(i / 20, i % 20)).collect();
            names.extend(
                (0..20)
                    .map(|i| format!("dark{i}.tif"))
                    .chain(["snap.tif".into()]),
            );
            let (all, left_out) = arranged(&names);
            assert!(
                all.iter()
                    .flat_map(|series| series.files.values())
                    .eq(&names[..40])
            );
            assert_eq!((all.len(), left_out.len()), (2, 21));
        }
    }

    #[test]
    fn a_number_that_starts_again_makes_a_series() {
        for (outer, inner, axes) in [
            ("scan", "", [Axis::Position, Axis::Opd]),
            ("t", "frame", [Axis::Time, Axis::Opd]),
            ("time", "z", [Axis::Time, Axis::Depth]),
        ] {
            let name = |i| format!("{outer}{}_{inner}{}.tif", i / 10, i % 10);
            let names: Vec<String> = (0..27).map(name).collect();
            let series = &arranged(&names).0[0];
            assert_eq!(series.axes, [(axes[0], 3), (axes[1], 10)]);
            assert!(series.files.values().eq(&names));
        }
    }

    #[test]
    fn a_missing_position_is_noticed() {
        let name = |i| format!("pos_{}.tif", f64::from(i) / 4.0);
        let names: Vec<String> = (0..30).filter(|&i| i != 9).map(name).collect();
        assert_eq!(arranged(&names).0[0].gap, Some([name(8), name(10)]));
    }
}
