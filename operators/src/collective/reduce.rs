//! Sums over all members' items, with the same bits for any number of members.
//!
//! Addition of floats is not associative, so its order must depend on the items alone. Members hold
//! rising runs of items, and each adds up what [`all_gather`] brings in one of two fixed orders:
//! - [`tree_sum`], for long terms. A member sends only the roots of its complete subtrees.
//! - [`chain_sum`], for the few numbers a tile of the joint solve, which also takes their maxima.

use super::codec::{decode, encode};
use crate::linalg::dense::add_scaled;
use crate::{Collective, Result};

/// Every member's numbers, end to end, on every member.
pub(crate) fn all_gather(team: &mut dyn Collective, numbers: &[f64]) -> Result<Vec<f64>> {
    let messages = team.gather(encode(numbers))?;
    Ok(messages
        .iter()
        .flat_map(|bytes| decode::<f64>(bytes))
        .collect())
}

/// The same for terms of `K` numbers.
pub(crate) fn gather_terms<const K: usize>(
    team: &mut dyn Collective,
    terms: Vec<[f64; K]>,
) -> Result<Vec<[f64; K]>> {
    Ok(all_gather(team, terms.as_flattened())?
        .as_chunks()
        .0
        .to_vec())
}

/// `((t₀ + t₁) + t₂) + …`.
pub(crate) fn chain_sum<const K: usize>(terms: impl IntoIterator<Item = [f64; K]>) -> [f64; K] {
    (terms.into_iter()).fold([0.0; K], |sum, term| {
        std::array::from_fn(|i| sum[i] + term[i])
    })
}

/// The sum over the items `index · 2^level .. (index + 1) · 2^level`.
struct Subtree {
    level: usize,
    index: usize,
    sum: Vec<f64>,
}

/// `(t₀ + t₁) + (t₂ + t₃) + …` over all members. Each gives its items' numbers, and for each a term
/// of `len` entries.
pub(crate) fn tree_sum(
    team: &mut dyn Collective,
    len: usize,
    terms: impl Iterator<Item = (usize, Vec<f64>)>,
) -> Result<Vec<f64>> {
    let mut roots = Vec::new();
    for (index, sum) in terms {
        let level = 0;
        graft(&mut roots, Subtree { level, index, sum });
    }
    let mut message = Vec::new();
    for root in roots.drain(..) {
        message.extend([root.level as f64, root.index as f64]);
        message.extend(root.sum);
    }
    for record in all_gather(team, &message)?.chunks_exact(len + 2) {
        let (level, index) = (record[0] as usize, record[1] as usize);
        let sum = record[2..].to_vec();
        graft(&mut roots, Subtree { level, index, sum });
    }
    let mut total = vec![0.0; len];
    for root in roots {
        add_scaled(&mut total, 1.0, &root.sum);
    }
    Ok(total)
}

/// Appends the next subtree, and joins siblings for as long as there are any.
fn graft(roots: &mut Vec<Subtree>, mut node: Subtree) {
    while let Some(mut left) = roots.pop_if(|left| left.level == node.level && node.index % 2 == 1)
    {
        add_scaled(&mut left.sum, 1.0, &node.sum);
        node = Subtree {
            level: node.level + 1,
            index: node.index / 2,
            sum: left.sum,
        };
    }
    roots.push(node);
}
