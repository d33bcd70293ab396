//! The entry point for frames in memory.

use super::{SCAN, pages, simulate};
use fti_formats::table::Table;
use fti_pipeline::process::Frames;
use fti_pipeline::team::Execution;

#[test]
fn frames_in_memory_give_the_bits_of_the_command_and_can_be_cancelled() {
    let lab = simulate(12, 10, "--opd-samples 256");
    let table = Table::parse(&std::fs::read(lab.path("scan.positions.csv")).unwrap(), &[]).unwrap();
    let indices = table
        .numbers(table.find("opd_index").unwrap().unwrap())
        .unwrap();
    let mut frames = Frames::new(
        pages(&lab, "scan.ome.tif")
            .mapv(|count| count as u16)
            .view(),
    )
    .unwrap();
    frames.set_positions(&[("opd_index", &indices)]).unwrap();
    frames.import.opd_step_nm = Some(81.21);
    let text = String::from_iter(indices.iter().map(|index| format!("{index}\n")));
    std::fs::write(lab.path("scan.positions.csv"), format!("opd_index\n{text}")).unwrap();

    let mut execution = Execution::default();
    execution.workers = 3;
    for method in ["auto", "nyquist", "l1"] {
        lab.ok(&format!(
            "process scan.ome.tif {method} {SCAN} --method {method} --workers 1"
        ));
        frames.options.method = method.parse().ok();
        let found = frames.process(&execution).unwrap();
        assert_eq!(found.cube, pages(&lab, &format!("{method}/cube.ome.tif")));
        assert!(found.wavelengths_nm.is_sorted() && found.wavelengths_nm.len() == found.bins.len());
        if let Some(maps) = found.maps {
            assert_eq!(maps, pages(&lab, &format!("{method}/components.ome.tif")));
        }
    }
    let stopped = execution.cancellation.cancel("a test");
    assert_eq!(frames.process(&execution).unwrap_err(), stopped);
}
