//! The operator that hands out the numbers of units.

use super::UNIT_TIME;
use timely::container::CapacityContainerBuilder;
use timely::dataflow::StreamVec;
use timely::dataflow::channels::pact;
use timely::dataflow::operators::vec::Map;
use timely::dataflow::operators::{Exchange, Operator};

/// Each of `0..count` once, at the worker that is to do it. A request is the index of a worker that
/// has room for one more.
///
/// Each worker takes its first `depth` units unasked and in turn, so that even a small job reaches
/// every process. The leader answers requests with the rest.
pub(super) fn grant(
    requests: StreamVec<'_, u64, usize>,
    count: u64,
    depth: usize,
) -> StreamVec<'_, u64, u64> {
    let (index, peers) = (requests.scope().index(), requests.scope().peers());
    let mut next = count.min((depth * peers) as u64);
    let mut first = (index as u64..next).step_by(peers);
    let to_leader = pact::Exchange::new(|_: &usize| 0);
    requests
        .unary::<CapacityContainerBuilder<Vec<(usize, u64)>>, _, _, _>(
            to_leader,
            "Grant",
            move |anchor, _| {
                let mut times = Some((anchor.delayed(&UNIT_TIME), anchor));
                move |requests, output| {
                    let mut grants = Vec::from_iter(first.by_ref().map(|unit| (index, unit)));
                    requests.for_each(|_, workers| {
                        for (worker, unit) in workers.drain(..).zip(next..count) {
                            grants.push((worker, unit));
                            next += 1;
                        }
                    });
                    if let Some((time, _)) = &times {
                        output.session(time).give_iterator(grants.into_iter());
                    }
                    times.take_if(|_| index != 0 || next == count);
                }
            },
        )
        .exchange(|&(worker, _)| worker as u64)
        .map(|(_, unit)| unit)
}
