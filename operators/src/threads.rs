//! A few independent pieces of one step, on several threads.

use std::sync::{Mutex, PoisonError};

/// Maps over items on this thread and up to `threads - 1` others, each taking the next that is left.
/// The order is kept, so nothing depends on the threads.
pub fn map_on_threads<T: Send, R: Send>(
    threads: usize,
    items: impl ExactSizeIterator<Item = T> + Send,
    work: impl Fn(T) -> R + Sync,
) -> Vec<R> {
    let (others, left) = (1..threads.min(items.len()), Mutex::new(items.enumerate()));
    let next = || left.lock().unwrap_or_else(PoisonError::into_inner).next();
    let take_all = || Vec::from_iter(std::iter::from_fn(next).map(|(at, item)| (at, work(item))));
    let mut results = std::thread::scope(|scope| {
        // Where the system allows no further thread, those that there are do it all.
        let start = |_| {
            std::thread::Builder::new()
                .spawn_scoped(scope, take_all)
                .ok()
        };
        let others = Vec::from_iter(others.filter_map(start));
        let mut results = take_all();
        for other in others {
            results.extend((other.join()).unwrap_or_else(|panic| std::panic::resume_unwind(panic)));
        }
        results
    });
    results.sort_unstable_by_key(|(at, _)| *at);
    results.into_iter().map(|(_, result)| result).collect()
}
