//! The operator whose work runs on threads of its own, the lanes.
//!
//! A unit may take minutes or wait on a store, and Timely's thread must meanwhile answer requests
//! and hear of failures. The operator holds its capabilities while any unit is on a lane.

use super::UNIT_TIME;
use crate::error::contain;
use crate::runtime::cancellation::inherit;
use crate::{Error, Result};
use std::cell::OnceCell;
use std::rc::Rc;
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::thread::Scope;
use timely::dataflow::StreamVec;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::generic::OutputBuilder;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;

/// What the stages of one dataflow share.
pub(super) struct Lanes<'t, 'env> {
    /// Its threads end once the dataflow is dropped.
    pub(super) threads: &'t Scope<'t, 'env>,
    /// The first error. Its unit never leaves its stage, so no worker can take the job for done.
    pub(super) failure: Rc<OnceCell<Error>>,
}

impl<'t> Lanes<'t, '_> {
    /// Maps `input` on `count` lanes. The second stream has this worker's index for each item done.
    pub(super) fn map<'s, I: Send + 'static, O: Send + 'static>(
        &self,
        name: &str,
        input: StreamVec<'s, u64, I>,
        count: usize,
        work: impl Fn(I) -> Result<O> + Send + Sync + 't,
    ) -> (StreamVec<'s, u64, O>, StreamVec<'s, u64, usize>) {
        let (scope, failure) = (input.scope(), Rc::clone(&self.failure));
        let mut builder = OperatorBuilder::new(name.into(), scope);
        let mut input = builder.new_input(input, Pipeline);
        let (output, mapped) = builder.new_output::<Vec<O>>();
        let (vacancy, vacancies) = builder.new_output::<Vec<usize>>();
        let (mut output, mut vacancy) = (OutputBuilder::from(output), OutputBuilder::from(vacancy));

        let ((queue, queued), (finish, finished)) = (mpsc::channel(), mpsc::channel());
        let shared = Arc::new((Mutex::new(queued), work));
        for _ in 0..count {
            let (shared, finish) = (Arc::clone(&shared), finish.clone());
            let address = builder.operator_info().address.to_vec();
            let operator = scope.worker().sync_activator_for(address);
            self.threads.spawn(inherit(move || {
                let (queued, work) = &*shared;
                let next = || queued.lock().unwrap_or_else(PoisonError::into_inner).recv();
                while let Ok(item) = next() {
                    // Nobody listens after a failure.
                    let _ = finish.send(contain(|| work(item)));
                    let _ = operator.activate();
                }
            }));
        }

        let (index, mut under_way, mut held) = (scope.index(), 0, None);
        builder.build(move |_| {
            move |_| {
                input.for_each(|time, items| {
                    held.get_or_insert_with(|| [0, 1].map(|port| time.delayed(&UNIT_TIME, port)));
                    under_way += items.len();
                    items.drain(..).for_each(|item| drop(queue.send(item)));
                });
                let Some([output_time, vacancy_time]) = &held else {
                    return;
                };
                for result in finished.try_iter() {
                    match result {
                        Ok(item) => {
                            output.activate().session(output_time).give(item);
                            vacancy.activate().session(vacancy_time).give(index);
                            under_way -= 1;
                        }
                        // Turned away for a sibling's failure, whose message is on its way.
                        Err(Error::Interrupted) => {}
                        Err(error) => drop(failure.set(error)),
                    }
                }
                held.take_if(|_| under_way == 0);
            }
        });
        (mapped, vacancies)
    }
}
