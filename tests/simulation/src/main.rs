//! The real core and the real AT driver under random faults, on virtual time.
//! `docs/assurance/robustness.md` lists what is injected and what must hold.
//!
//! A seed draws a [`plan`]. The [`world`] plays the host of the UE and carries the plan out, with a
//! [`module`] below the UE and a [`far_end`] across the [`wire`]. The [`rules`] watch all of it.
//!
//! `ECALL_SEEDS=5000..6000` runs other seeds. `ECALL_SEED=17` replays one and prints its ladder.
#![allow(
    clippy::unwrap_used,
    clippy::expect_used,
    clippy::panic,
    reason = "a test fails by panicking"
)]

mod agenda;
mod cs_psap;
mod dice;
mod disk;
mod far_end;
mod host;
mod module;
mod plan;
mod rules;
mod voice;
mod wire;
mod world;

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};

use plan::ModuleKind;
use rules::sightings::{self, Sightings};
use world::World;

const CI_SEEDS: &str = "0..5000";

#[test]
fn with_a_scripted_module() {
    run_seeds(ModuleKind::Scripted, &sightings::WITH_A_SCRIPTED_MODULE);
}

#[test]
fn with_the_at_driver() {
    run_seeds(ModuleKind::At, &sightings::WITH_THE_AT_DRIVER);
}

/// Runs those of the chosen seeds that have this kind of module.
fn run_seeds(module: ModuleKind, must_be_seen: &[&str]) {
    let number = |text: &str| text.parse::<u64>().expect("a seed is a whole number");
    if let Ok(seed) = std::env::var("ECALL_SEED").as_deref().map(number) {
        if ModuleKind::of_seed(seed) == module {
            run(seed, true).unwrap();
        }
        return;
    }
    let seeds = std::env::var("ECALL_SEEDS").unwrap_or(CI_SEEDS.into());
    let (first, end) = seeds.split_once("..").expect("ECALL_SEEDS is a range, such as 0..100");
    let mut seen = BTreeMap::<_, u64>::new();
    let mut failures = BTreeMap::<_, Vec<u64>>::new();
    for seed in (number(first)..number(end)).filter(|seed| ModuleKind::of_seed(*seed) == module) {
        match run(seed, false) {
            Ok(things) => things.into_iter().for_each(|thing| *seen.entry(thing).or_default() += 1),
            Err(message) => failures.entry(message).or_default().push(seed),
        }
    }
    for (message, seeds) in &failures {
        println!("{} seeds, first {:?}: {message}", seeds.len(), &seeds[..seeds.len().min(8)]);
    }
    assert!(failures.is_empty(), "replay a seed with ECALL_SEED");
    println!("{seen:?}");
    for thing in must_be_seen {
        assert!(seen.contains_key(thing), "no seed came to: {thing}");
    }
}

/// Returns what the seed came to, or the message of the rule that it broke or of its panic.
fn run(seed: u64, prints_ladder: bool) -> Result<Sightings, String> {
    catch_unwind(AssertUnwindSafe(|| World::new(seed, prints_ladder).run())).map_err(|panic| {
        let text = panic.downcast_ref::<&str>().map(|text| text.to_string());
        text.or(panic.downcast_ref::<String>().cloned()).unwrap_or_default()
    })
}
