//! Input and output in object stores.

use crate::support::s3::{SECRET, Server};
use crate::support::{Lab, files, repository};

#[test]
fn s3_gives_the_same_cube_as_a_disk() {
    let (server, mut lab) = (Server::start(), Lab::new());
    lab.environment = server.environment();
    for scheme in ["ci", "si"] {
        for root in ["s3://lab/", ""] {
            lab.ok(&format!(
                "simulate {root}{scheme} --scheme {scheme} --rows 40 --cols 30 --opd-samples 64"
            ));
            lab.ok(&format!("reconstruct {root}{scheme} {root}{scheme}-out"));
        }
        let cube = format!("{scheme}-out/cube");
        assert!(files(&server.path(&cube)) == files(&lab.path(&cube)));
        assert_eq!(
            lab.json(&format!("inspect s3://lab/{scheme}-out"))["finished"],
            true
        );
    }
    std::fs::copy(
        repository("tests/fixtures/reference/coded.parquet"),
        server.path("one.parquet"),
    )
    .unwrap();
    lab.ok("reconstruct s3://lab/one.parquet s3://lab/one --epsilon 52.2");
    lab.refused(
        "reconstruct s3://lab/none.parquet out",
        &["s3://lab/none.parquet", "no such file"],
    );
}

#[test]
fn wrong_keys_are_bad_input_and_stay_out_of_the_message() {
    let (server, mut lab) = (Server::start(), Lab::new());
    lab.environment = server.environment();
    lab.environment
        .push(("AWS_SECRET_ACCESS_KEY".into(), format!("not-{SECRET}")));
    let outcome = lab.run("inspect s3://lab/frames --verbose");
    assert_eq!(outcome.code, Some(2));
    assert!(
        outcome.stderr.contains("refused the credentials") && !outcome.stderr.contains(SECRET),
        "{}",
        outcome.stderr
    );
}

#[test]
fn a_store_without_credentials_is_refused_before_any_request() {
    let mut lab = Lab::new();
    // Should the refusal ever fail, every client would still only find a closed port on loopback.
    let endpoints = [
        "AWS_ENDPOINT_URL",
        "AWS_METADATA_ENDPOINT",
        "AZURE_STORAGE_ENDPOINT",
        "AZURE_MSI_ENDPOINT",
        "GOOGLE_BASE_URL",
    ];
    lab.environment = endpoints
        .map(|name| (name.into(), "http://127.0.0.1:1".into()))
        .into();
    lab.environment.extend(
        ["GCE_METADATA_HOST", "GCE_METADATA_IP"].map(|name| (name.into(), "127.0.0.1:1".into())),
    );
    for (scheme, variable) in [
        ("s3", "AWS_ACCESS_KEY_ID"),
        ("gs", "GOOGLE_APPLICATION"),
        ("az", "AZURE_STORAGE_ACCOUNT_KEY"),
    ] {
        lab.refused(
            &format!("inspect {scheme}://lab/frames"),
            &["no credentials", variable],
        );
    }
    let outcome = lab.run("inspect s3://key:hush@lab/frames");
    assert!(outcome.code == Some(2) && !outcome.stderr.contains("hush"));
}

#[test]
#[ignore = "needs FTI_TEST_DATA"]
fn real_interferograms_go_from_s3_to_s3_despite_their_model_error() {
    let (server, mut lab) = (Server::start(), Lab::new());
    lab.environment = server.environment();
    std::fs::copy(
        crate::support::test_data("agilent/coded.parquet"),
        server.path("coded.parquet"),
    )
    .unwrap();
    lab.borrow("agilent/centred.parquet", "centred.parquet");
    lab.ok("reconstruct centred.parquet full --opd-samples 512 --method min-energy");
    let agreement_db = |method: &str| {
        let run = lab.json(&format!("reconstruct s3://lab/coded.parquet s3://lab/{method} --opd-samples 512 --noise-sigma 5e-5 --method {method}"));
        let mut score = fti_operators::metrics::Score::default();
        for (full, found) in lab
            .cube("full")
            .iter()
            .zip(lab.cube(server.path(method).to_str().unwrap()))
        {
            score.add_one_sided(
                &full.spectrum.iter().map(|&x| x.into()).collect::<Vec<_>>(),
                &found.spectrum,
            );
        }
        println!("{method}: {:.1} dB, {}", score.rsnr_db(), run["counts"]);
        assert_eq!(
            ["solved", "widened"]
                .map(|status| run["counts"][status].as_u64().unwrap_or(0))
                .iter()
                .sum::<u64>(),
            64
        );
        score.rsnr_db()
    };
    let (baseline, l1) = (agreement_db("min-energy"), agreement_db("l1"));
    assert!(l1 > 15.0 && l1 > baseline);
}
