//! What one reading of a configuration gathers: its faults, and a digest of all that was read.

use std::cell::{Cell, RefCell};

use sha2::{Digest, Sha256};

use super::error::ConfigError;

/// The most faults that are kept. Those further down the file are only counted.
const MAX_FAULTS: usize = 20;

pub(super) type Result<T> = std::result::Result<T, Reported>;

/// Proof that a fault is on the list, so that a reader may give up without adding another.
#[derive(Clone, Copy)]
pub(super) struct Reported(());

/// How much a fault weighs, lightest first.
#[derive(Clone, Copy, Eq, Ord, PartialEq, PartialOrd)]
pub(super) enum Weight {
    /// The value is kept, because the fault may pass without a change to the configuration.
    Passing,
    /// The key's default may stand in for it, if it has one.
    Degrading,
    /// Nothing may stand in for it.
    Fatal,
}

#[derive(Default)]
pub(super) struct Reading {
    /// In the order of the file, with the `--set` arguments last.
    faults: RefCell<Vec<ConfigError>>,
    has_more: Cell<bool>,
    heaviest: Cell<Option<Weight>>,
    digest: RefCell<Sha256>,
}

impl Reading {
    pub(super) fn report(&self, fault: ConfigError, weight: Weight) -> Reported {
        self.heaviest.set(self.heaviest.get().max(Some(weight)));
        let mut faults = self.faults.borrow_mut();
        if !faults.iter().any(|known| known.says_the_same_as(&fault)) {
            let index = faults.partition_point(|known| known.order() <= fault.order());
            faults.insert(index, fault);
            self.has_more.set(self.has_more.get() || faults.len() > MAX_FAULTS);
            faults.truncate(MAX_FAULTS);
        }
        Reported(())
    }

    /// Adds an input to the digest. Its length goes first, so that two inputs cannot run together.
    pub(super) fn cover(&self, bytes: &[u8]) {
        let mut digest = self.digest.borrow_mut();
        digest.update((bytes.len() as u64).to_be_bytes());
        digest.update(bytes);
    }

    pub(super) fn digest(&self) -> [u8; 32] {
        self.digest.borrow().clone().finalize().into()
    }

    pub(super) fn has_fault_heavier_than(&self, tolerated: Weight) -> bool {
        self.heaviest.get() > Some(tolerated)
    }

    pub(super) fn faults(&self) -> Vec<ConfigError> {
        self.faults.borrow().clone()
    }

    /// One error that carries every fault so far.
    pub(super) fn error(&self) -> ConfigError {
        ConfigError::joined(self.faults(), self.has_more.get())
    }
}
