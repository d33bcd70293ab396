//! The result does not depend on who computes it.

use crate::*;
use fti_operators::{Collective, Result};
use std::sync::mpsc::{Receiver, Sender, channel};

/// A member of a team of threads, with a channel to and from each.
#[derive(Default)]
struct Member {
    index: usize,
    to: Vec<Sender<Vec<u8>>>,
    from: Vec<Receiver<Vec<u8>>>,
}

impl Collective for Member {
    fn index(&self) -> usize {
        self.index
    }

    fn peers(&self) -> usize {
        self.to.len()
    }

    fn exchange(&mut self, outgoing: Vec<Vec<u8>>) -> Result<Vec<Vec<u8>>> {
        self.to
            .iter()
            .zip(outgoing)
            .for_each(|(to, message)| to.send(message).unwrap());
        Ok(self.from.iter().map(|from| from.recv().unwrap()).collect())
    }
}

fn run_on(peers: usize, experiment: &Experiment) -> (Vec<Solution>, Findings) {
    let mut members: Vec<Member> = (0..peers)
        .map(|index| Member {
            index,
            ..Member::default()
        })
        .collect();
    for (sender, receiver) in ndarray::indices((peers, peers)) {
        let (to, from) = channel();
        members[sender].to.push(to);
        members[receiver].from.push(from);
    }
    let window = &experiment.scene.shape().window();
    let work = |mut member: Member| {
        let own = member.share(member.index, window.tiles(adaptive::TILE_SIDE).pixels());
        let mut pixels = experiment.pixels.clone();
        pixels.retain(|pixel| {
            own.contains(
                &window
                    .tile_of(adaptive::TILE_SIDE, pixel.row, pixel.col)
                    .unwrap(),
            )
        });
        let mut fit = adaptive::fit(&mut member, &experiment.settings, window, &pixels).unwrap();
        (
            own.flat_map(|tile| fit.solutions(tile).unwrap())
                .collect::<Vec<_>>(),
            fit.findings().clone(),
        )
    };
    let (solutions, findings): (Vec<_>, Vec<_>) = std::thread::scope(|scope| {
        let threads: Vec<_> = members
            .into_iter()
            .map(|member| scope.spawn(|| work(member)))
            .collect();
        threads
            .into_iter()
            .map(|thread| thread.join().unwrap())
            .unzip()
    });
    assert!(findings.iter().all(|each| *each == findings[0]));
    (solutions.concat(), findings[0].clone())
}

#[test]
fn any_team_gives_the_same_bits() {
    for scheme in SCHEMES {
        let mut experiment = Experiment::new(cells(35, 19), scheme, 0.1);
        experiment.settings.band = Some(45..=125);
        let alone = run_on(1, &experiment);
        // The image has 15 tiles, so the largest team has idle members.
        for peers in [2, 7, 17] {
            assert!(run_on(peers, &experiment) == alone, "{scheme} on {peers}");
        }
    }
}
