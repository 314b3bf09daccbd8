//! The real core under random faults, on virtual time. `docs/assurance/robustness.md` lists what is
//! injected and what must hold.
//!
//! `ECALL_SEEDS=5000..6000` runs other seeds. `ECALL_SEED=17` replays one and prints its ladder.
#![allow(
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    reason = "a test fails by panicking"
)]

mod far_end;
mod plan;
mod rules;
mod world;

use std::panic::{AssertUnwindSafe, catch_unwind};

use world::World;

fn run(seed: u64, with_ladder: bool) -> Result<Vec<&'static str>, String> {
    let mut world = World::new(seed, with_ladder);
    let outcome = catch_unwind(AssertUnwindSafe(|| world.run()));
    let ladder = world.ladder.take().unwrap_or_default().join("\n");
    if outcome.is_ok() && with_ladder {
        println!("{ladder}");
    }
    outcome.map(|()| world.rules.seen).map_err(|_| ladder)
}

#[test]
fn no_call_is_lost_under_faults() {
    let number = |text: &str| text.parse::<u64>().unwrap();
    if let Ok(seed) = std::env::var("ECALL_SEED") {
        return drop(run(number(&seed), true).unwrap_or_else(|ladder| panic!("{ladder}")));
    }
    let seeds = std::env::var("ECALL_SEEDS").unwrap_or("0..2000".into());
    let (first, end) = seeds.split_once("..").unwrap();
    let mut seen = std::collections::BTreeMap::<_, u64>::new();
    for seed in number(first)..number(end) {
        match run(seed, false) {
            Ok(things) => things.into_iter().for_each(|thing| *seen.entry(thing).or_default() += 1),
            Err(_) => panic!(
                "{}\nseed {seed} fails; replay it with ECALL_SEED={seed}",
                run(seed, true).unwrap_err()
            ),
        }
    }
    println!("{seen:?}");
    for thing in rules::MUST_BE_SEEN {
        assert!(seen.contains_key(thing), "no seed came to: {thing}");
    }
}
