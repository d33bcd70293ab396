//! Names from a library, and known dyes beside unknown ones.

use super::{SCAN, pages, simulate};
use crate::support::{Lab, codes, repository};
use ndarray::Axis;

/// Writes some of the simulated dyes, by their columns and under these names.
fn table(lab: &Lab, file: &str, dyes: &[(usize, &str)]) {
    let all = std::fs::read_to_string(repository("jobs/examples/adaptive-dyes.csv")).unwrap();
    let names = Vec::from_iter(dyes.iter().map(|dye| dye.1));
    let mut text = format!("nm,{}\n", names.join(","));
    for line in all.lines().skip(1) {
        let cells = Vec::from_iter(line.split(','));
        let own = Vec::from_iter(dyes.iter().map(|dye| cells[dye.0]));
        text += &format!("{},{}\n", cells[0], own.join(","));
    }
    std::fs::write(lab.path(file), text).unwrap();
}

#[test]
fn a_library_names_the_components_that_one_dye_alone_fits() {
    let lab = simulate(24, 24, "--faults ordinary");
    // The blue dye is missing, and the green one stands there more often than `--dyes` could hold.
    let twins = Vec::from_iter((0..70).map(|number| format!("green {number}")));
    let mut dyes = Vec::from_iter(twins.iter().map(|name| (2, name.as_str())));
    dyes.push((1, "<R-PE>"));
    table(&lab, "library.csv", &dyes);
    let line = format!("process scan.ome.tif run {SCAN} --dye-library library.csv");
    let run = lab.json(&line);
    let [blue, green, red] = [0, 1, 2].map(|at| &run["components"]["suggestions"][at]);
    let cosine = |one: &serde_json::Value| one["nearest"][0]["cosine"].as_f64().unwrap();
    assert!(blue["name"].is_null() && cosine(blue) < 0.5, "{blue}");
    assert!(green["name"].is_null() && cosine(green) > 0.99, "{green}");
    assert!(red["name"] == "<R-PE>" && cosine(red) > 0.99, "{red}");

    let text = |name| String::from_utf8_lossy(&std::fs::read(lab.path(name)).unwrap()).into_owned();
    assert!(text("run/components.csv").starts_with("nm,component_1,component_2,component_3"));
    assert!(text("run/components.ome.tif").contains(r#"Name="&#60;R-PE&#62;""#));
    let page = text("run/report.html");
    assert!(page.contains("<td>&lt;R-PE&gt;</td>") && !page.contains("<R-PE>"));
    assert!(page.contains(r#"id="misfit""#) && !page.contains(r#"id="residual""#));
    lab.ok("export run maps.ome.zarr --components");
    assert!(text("maps.ome.zarr/.zattrs").contains("<R-PE>"));

    table(&lab, "library.csv", &[(3, "blue")]);
    lab.refused(&line, &["dye_library", "--overwrite"]);
    lab.refused(&format!("{line} --method l1"), &["--dye-library"]);
    table(&lab, "library.csv", &[(3, "blue"), (2, "blue")]);
    lab.refused(&line, &["library.csv", "two dyes are named"]);
    std::fs::write(lab.path("library.csv"), "nm,in µm\n0.4,1\n0.5,1\n").unwrap();
    lab.refused(&line, &["library.csv", "nanometres"]);
}

#[test]
fn a_dye_that_was_not_given_is_kept_out_of_the_abundances() {
    let lab = simulate(24, 24, "--faults ordinary");
    table(&lab, "all.csv", &[(1, "red"), (3, "blue"), (2, "green")]);
    table(&lab, "two.csv", &[(1, "red"), (3, "blue")]);
    let [all, two] = ["all", "two"].map(|name| {
        lab.json(&format!(
            "process scan.ome.tif {name} {SCAN} --dyes {name}.csv"
        ))
    });
    assert!(!codes(&all).contains(&"dyes_unexplained"));
    assert!(codes(&two).contains(&"dyes_unexplained") && two["verdict"] == "good");
    let names = [0, 1, 2].map(|at| two["components"]["suggestions"][at]["name"].as_str());
    assert_eq!(names, [Some("blue"), None, Some("red")]);
    assert!(two["dye_peaks_nm"][0].as_f64() > two["dye_peaks_nm"][1].as_f64());

    // The green dye's tail lies under the red one, so the two given dyes alone would err by 0.33.
    let [whole, part] = ["all", "two"]
        .map(|name| pages(&lab, &format!("{name}/abundances.ome.tif")).index_axis_move(Axis(0), 0));
    let error = (&part - &whole).pow2().sum() / whole.pow2().sum();
    assert!(error < 0.05, "{error}");
}

#[test]
fn a_model_that_lacks_a_dye_is_named_as_the_cause_of_the_misfit() {
    let lab = simulate(16, 16, "--dyes 1");
    lab.ok(&format!("process scan.ome.tif first {SCAN}"));
    lab.ok("simulate scan.ome.tif --raw --rows 16 --cols 16 --dyes 3 --overwrite");
    let run = lab.json(&format!("process scan.ome.tif run {SCAN} --model first"));
    assert!(run["warnings"].to_string().contains("lack a dye"), "{run}");
}
