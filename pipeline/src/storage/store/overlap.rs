//! Waiting on several requests at a time.

use super::CONCURRENCY;
use crate::Result;
use crate::runtime::cancellation::inherit;
use std::collections::VecDeque;
use std::thread::ScopedJoinHandle;

/// Two requests at once.
pub(crate) fn both<A: Send, B>(
    first: impl FnOnce() -> Result<A> + Send,
    second: impl FnOnce() -> Result<B>,
) -> Result<(A, B)> {
    std::thread::scope(|scope| {
        let (first, second) = (scope.spawn(inherit(first)), second());
        Ok((joined(first)?, second?))
    })
}

/// Maps over items on a few threads, for work that waits on the store. The order is kept.
pub(crate) fn concurrently<T: Sync, R: Send>(
    items: &[T],
    work: impl Fn(&T) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    std::thread::scope(|scope| {
        let work = &work;
        let threads: Vec<_> = (items.chunks(items.len().div_ceil(CONCURRENCY).max(1)))
            .map(|chunk| {
                scope.spawn(inherit(move || {
                    chunk.iter().map(work).collect::<Result<Vec<R>>>()
                }))
            })
            .collect();
        let mut results = Vec::with_capacity(items.len());
        for thread in threads {
            results.extend(joined(thread)?);
        }
        Ok(results)
    })
}

/// Maps over items as this thread makes them, on `depth` others. The order is kept. After a failure,
/// at most `depth` more items are made.
pub(crate) fn behind<T: Send, R: Send>(
    items: impl Iterator<Item = Result<T>>,
    depth: usize,
    work: impl Fn(T) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    std::thread::scope(|scope| {
        let (work, mut under_way, mut results) = (&work, VecDeque::new(), Vec::new());
        for item in items {
            let item = item?;
            if under_way.len() >= depth {
                results.extend(under_way.pop_front().map(joined).transpose()?);
            }
            under_way.push_back(scope.spawn(inherit(move || work(item))));
        }
        for thread in under_way {
            results.push(joined(thread)?);
        }
        Ok(results)
    })
}

fn joined<T>(thread: ScopedJoinHandle<T>) -> T {
    (thread.join()).unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
