//! `inband verify`: our transmitter against a recording, sample by sample.

use std::collections::HashSet;
use std::mem;

use ecall_inband::{BitOrder, Direction, Field, Mode, Tables};

use super::output::{Stop, print};
use super::signal::{FRAME, RATE, uplink};

pub(super) fn run(tables: &Tables, recording: &[i16], msd: &[u8]) -> Result<(), Stop> {
    let (fast, robust) = (uplink(tables, msd, Mode::Fast), uplink(tables, msd, Mode::Robust));
    let start = find_sync(recording, &fast).ok_or_else(|| {
        let message = "the recording holds no uplink sync frame like ours; it must be the IVS's \
                       own output, at 8 kHz, before any codec";
        Stop::Failed(message.into())
    })?;
    let theirs = until_silence(&recording[start..]);
    // Whatever the tables, the modes differ in their tone and in where their fragments lie.
    let agreement = |mode, ours: &[i16]| {
        let same =
            (0..fast.len().min(theirs.len())).filter(|&n| ours[n] != 0 && ours[n] == theirs[n]);
        same.filter(|&n| {
            matches!(Field::at(mode, n), Some(Field::Tone | Field::SyncFragment { .. }))
        })
        .count()
    };
    let (mode, name, ours) = if agreement(Mode::Robust, &robust) > agreement(Mode::Fast, &fast) {
        (Mode::Robust, "robust", robust)
    } else {
        (Mode::Fast, "fast", fast)
    };
    print(&format!("Sync frame at sample {start}, {name} mode."))?;

    // A difference in the tone must not hide one in the data.
    let mut kinds = HashSet::new();
    let firsts =
        differences(mode, &ours, theirs).filter(|(_, f)| kinds.insert(mem::discriminant(f)));
    let firsts: Vec<_> = firsts.collect();
    for (index, &(n, field)) in firsts.iter().enumerate() {
        let (sample, ours, theirs) = (start + n, ours[n], theirs[n]);
        let lead = if index == 0 { "First difference" } else { "Then" };
        print(&format!(
            "{lead}: sample {sample}, frame {}, {field}: recorded {theirs}, ours {ours}.",
            sample / FRAME
        ))?;
    }
    if firsts.iter().any(|(_, field)| matches!(field, Field::Data { .. }))
        && let Some(lines) = matching_conventions(tables, msd, mode, theirs)
    {
        print(&format!("The data match with {lines} in the tables file."))?;
    }
    if !firsts.is_empty() {
        return Err(Stop::Failed("our transmitter differs from the recording".into()));
    }

    let compared = ours.len().min(theirs.len());
    let left = (compared..ours.len()).find_map(|n| match Field::at(mode, n) {
        Some(Field::Data { version, .. }) => Some(version),
        _ => None,
    });
    match left.unwrap_or(8) {
        0 => Err(Stop::Failed("no difference, but the recording stops before rv0 ends".into())),
        whole => print(&format!(
            "Identical: {compared} samples, with {whole} of the 8 redundancy versions whole."
        )),
    }
}

fn differences(mode: Mode, ours: &[i16], theirs: &[i16]) -> impl Iterator<Item = (usize, Field)> {
    let different = ours.iter().zip(theirs).enumerate().filter(|(_, (a, b))| a != b);
    different.filter_map(move |(n, _)| Some((n, Field::at(mode, n)?)))
}

/// The lines of a tables file under which all data fields are as recorded.
fn matching_conventions(tables: &Tables, msd: &[u8], mode: Mode, theirs: &[i16]) -> Option<String> {
    for (order, bits) in [(BitOrder::MsbFirst, "msb-first"), (BitOrder::LsbFirst, "lsb-first")] {
        for (direction, way) in [(Direction::Gather, "gather"), (Direction::Scatter, "scatter")] {
            let ours = uplink(&tables.clone().with_conventions(order, direction), msd, mode);
            if !differences(mode, &ours, theirs).any(|(_, f)| matches!(f, Field::Data { .. })) {
                return Some(format!("`bit-order {bits}` and `interleaver-direction {way}`"));
            }
        }
    }
    None
}

/// Where the first sync frame starts, judged by the preamble of `ours` alone.
fn find_sync(recording: &[i16], ours: &[i16]) -> Option<usize> {
    let in_sync =
        |n: &usize| matches!(Field::at(Mode::Fast, *n), Some(Field::Tone | Field::Preamble));
    let length = (0..).take_while(in_sync).count();
    let first = (0..length).find(|&n| Field::at(Mode::Fast, n) == Some(Field::Preamble))?;
    let pulses: Vec<_> = (first..length).filter(|&n| ours[n] != 0).collect();
    let power = |sample: i16| i64::from(sample).pow(2);

    let mut energy: i64 = recording.get(first..length - 1)?.iter().copied().map(power).sum();
    recording.windows(length).position(|window| {
        energy += power(window[length - 1]);
        let sum: i64 =
            pulses.iter().map(|&n| i64::from(window[n]) * i64::from(ours[n].signum())).sum();
        // A side peak has a quarter of the energy in these pulses, and a SEND less still.
        let found = 2 * sum.pow(2) > energy * pulses.len() as i64;
        energy -= power(window[first]);
        found
    })
}

/// The signal up to where the transmitter stopped for a second, as it does when acknowledged.
fn until_silence(signal: &[i16]) -> &[i16] {
    let mut end = 0;
    for (n, _) in signal.iter().enumerate().filter(|&(_, &sample)| sample != 0) {
        if n - end >= RATE as usize {
            break;
        }
        end = n + 1;
    }
    &signal[..end]
}
