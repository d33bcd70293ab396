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
