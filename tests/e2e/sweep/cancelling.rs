//! Jobs that share one process, as in a notebook.

use crate::support::Lab;
use fti_operators::acquisition::{OpdGrid, Shape};
use fti_pipeline::sweep::{Point, Specimen, Summary, Sweep};
use fti_pipeline::team::Execution;
use fti_pipeline::{Error, Location};
use std::sync::Arc;

#[test]
fn a_cancelled_job_stops_alone_and_resumes() {
    let lab = Lab::new();
    let folder = |name| Location::parse(lab.path(name).to_str().unwrap()).unwrap();
    let (grid, shape) = (OpdGrid::new(32).unwrap(), Shape { rows: 2, cols: 2 });
    let mut sweep = Sweep::new(Specimen::Cells(grid, shape));
    let mut point = Point::default();
    (point.acquisition.ratio, point.acquisition.snr_db) = (Some(0.5), Some(20.0));
    (sweep.points, sweep.trials) = (vec![point], 400);

    let mut doomed = Execution::default();
    let token = doomed.cancellation.clone();
    doomed.workers = 1;
    doomed.on_progress = Arc::new(move |progress| {
        if progress.done == 2 {
            token.cancel("a test");
        }
    });
    let (cancelled, beside) = std::thread::scope(|scope| {
        let beside = scope.spawn(|| sweep.run(&folder("beside"), &Execution::default()));
        (
            sweep.run(&folder("out"), &doomed),
            beside.join().unwrap().unwrap(),
        )
    });
    assert!(
        matches!(&cancelled, Err(Error::Lost(text)) if text.contains("stopped by a test")),
        "{cancelled:?}"
    );
    assert_eq!(sweep.run(&folder("never"), &doomed), cancelled);
    assert!(!lab.path("never").exists());

    // The thread that ran the cancelled job can use stores again.
    let stored = Summary::so_far(&folder("out")).unwrap().unwrap().trials;
    assert!((20..400).contains(&stored), "{stored}");
    let resumed = sweep.run(&folder("out"), &Execution::default()).unwrap();
    assert!(resumed.computed_trials <= u64::from(400 - stored));
    assert_eq!(resumed.rows, beside.rows);
}
