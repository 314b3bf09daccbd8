//! When the profile's commands at connect and at release are due. They route a call's audio.

use crate::profile::Profile;

#[derive(Default)]
pub(super) struct Routing {
    has_connect_commands: bool,
    has_release_commands: bool,
    /// Whether the connect commands have yet to be sent for our call, once it is answered.
    owes_connect: bool,
    /// Whether a call has ended since the release commands were last sent.
    owes_release: bool,
}

impl Routing {
    pub(super) fn new(profile: &Profile) -> Self {
        Self {
            has_connect_commands: profile.on_connect().next().is_some(),
            has_release_commands: profile.on_release().next().is_some(),
            owes_connect: false,
            owes_release: false,
        }
    }

    pub(super) fn require_connect(&mut self) {
        self.owes_connect = self.has_connect_commands;
    }

    pub(super) fn require_release(&mut self) {
        self.owes_release = self.has_release_commands;
    }

    pub(super) fn take_connect(&mut self) -> bool {
        std::mem::take(&mut self.owes_connect)
    }

    pub(super) fn take_release(&mut self) -> bool {
        std::mem::take(&mut self.owes_release)
    }
}
