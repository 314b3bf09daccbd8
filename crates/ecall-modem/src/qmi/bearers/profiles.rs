//! Finds the module's profile for a bearer, or makes one. No profile is ever changed or deleted.

use ecall_core::Purpose;
use ecall_qmi::Service;
use ecall_qmi::wds::{self, Profile, Target};

use super::slot::Slot;
use crate::qmi::link::{Client, Failure, Link, QUICK};

/// The APN of the emergency profiles that modules are shipped with. A request for an emergency
/// bearer names no APN (TS 24.301 6.5.1.2), so it counts only where the emergency flag does not work.
const EMERGENCY_APN: &str = "sos";

/// The module's profiles, as far as they could be read.
pub(super) struct Profiles {
    /// The error says why some profiles are unknown. None is made then, since ours may be one of them.
    client: Result<Client, Failure>,
    known: Vec<(u8, Profile)>,
}

/// How good a profile is for a bearer, by the order of these fields.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Merit {
    /// Whether the emergency flag is as it should be.
    has_request_type: bool,
    asks_for_pcscf: bool,
}

impl Merit {
    const FULL: Self = Self { has_request_type: true, asks_for_pcscf: true };

    /// `None` if `profile` is not for the bearer that `ideal` describes.
    fn of(profile: &Profile, ideal: &Profile) -> Option<Self> {
        let has_request_type = profile.is_emergency == ideal.is_emergency;
        let has_apn = profile.apn.eq_ignore_ascii_case(&ideal.apn);
        let fits = match ideal.is_emergency {
            true => has_request_type || has_apn,
            false => has_request_type && has_apn,
        };
        let merit = Self { has_request_type, asks_for_pcscf: profile.asks_for_pcscf };
        (fits && !profile.is_disabled).then_some(merit)
    }
}

impl Profiles {
    pub(super) async fn read(link: &Link) -> Self {
        let mut known = Vec::new();
        let client = async {
            let client = link.allocate(Service::WDS).await?;
            let mut unread = None;
            for index in client.set_up(wds::list_profiles()).await? {
                match client.set_up(wds::read_profile(index)).await {
                    Ok(profile) => known.push((index, profile)),
                    Err(failure @ (Failure::Refused(_) | Failure::Malformed(_))) => {
                        unread = Some(failure)
                    }
                    Err(failure) => return Err(failure),
                }
            }
            unread.map_or(Ok(client), Err)
        };
        Self { client: client.await, known }
    }

    /// The best profile for the slot's bearer that the module has or will make, or else its bare APN.
    pub(super) async fn choose(&self, slot: &Slot) -> Target {
        let is_emergency = slot.purpose == Purpose::Emergency;
        let (name, apn) = match is_emergency {
            true => ("ecall-sos", EMERGENCY_APN),
            false => ("ecall-ims", slot.context.settings.ims_apn.as_str()),
        };
        let ideal = Profile {
            name: name.into(),
            apn: apn.into(),
            is_emergency,
            asks_for_pcscf: true,
            is_disabled: false,
        };
        let rated =
            self.known.iter().filter_map(|(index, it)| Some((Merit::of(it, &ideal)?, *index)));
        // Of equally good ones this takes the first.
        let mut best = rated.rev().max_by_key(|(merit, _)| *merit);
        let mut refusal = None;
        if !self.has_made(&ideal) {
            match self.make_better(&ideal, best.map(|(merit, _)| merit)).await {
                (Some(made), cause) => (best, refusal) = (best.max(Some(made)), cause),
                (None, cause) => refusal = cause,
            }
        }

        slot.state.with(|state| state.is_target_a_guess = best.is_none() && self.client.is_err());
        let lack = match best {
            Some((Merit::FULL, index)) => return Target::Profile(index),
            _ if matches!(refusal, Some(Failure::Lost(_))) => None,
            Some((Merit { has_request_type: false, .. }, _)) => Some(
                "no profile with the emergency flag, so the network gets an ordinary request for \
                 the APN \"sos\", and may refuse it",
            ),
            Some(_) => Some("no profile that asks for the P-CSCF, so set ims.pcscf_fallback"),
            None => Some("no profile, so it is requested by its APN alone, and may get no P-CSCF"),
        };
        if let Some(lack) = lack {
            let cause =
                refusal.map(|it| format!(" (the modem makes none: {it})")).unwrap_or_default();
            slot.shortfalls.note(format!("the {} bearer has {lack}{cause}", slot.name()));
        }
        best.map_or(Target::Apn(ideal.apn), |(_, index)| Target::Profile(index))
    }

    /// Whether an earlier run has made its profile already, however little of it the module kept.
    /// If the module keeps no names, ours is the second one with this APN and no name, at the latest.
    fn has_made(&self, ideal: &Profile) -> bool {
        let with_apn = self
            .known
            .iter()
            .map(|(_, it)| it)
            .filter(|it| it.apn.eq_ignore_ascii_case(&ideal.apn));
        with_apn.clone().any(|it| it.name == ideal.name)
            || with_apn.filter(|it| it.name.is_empty()).count() >= 2
    }

    /// Makes a profile that is better than `to_beat`, leaving out more and more of what the module
    /// may refuse. Gives its merit and index, and the first refusal.
    async fn make_better(
        &self,
        ideal: &Profile,
        to_beat: Option<Merit>,
    ) -> (Option<(Merit, u8)>, Option<Failure>) {
        let client = match &self.client {
            Ok(client) => client,
            Err(failure) => return (None, Some(failure.clone())),
        };
        let mut refusal = None;
        let flags = [(true, true), (true, false), (false, true), (false, false)];
        for (has_request_type, asks_for_pcscf) in flags {
            let merit = Merit { has_request_type, asks_for_pcscf };
            if Some(merit) <= to_beat || !(has_request_type || ideal.is_emergency) {
                break;
            }
            for name in [ideal.name.clone(), String::new()] {
                let is_emergency = ideal.is_emergency && has_request_type;
                let profile = Profile { name, is_emergency, asks_for_pcscf, ..ideal.clone() };
                match client.request(wds::create_profile(&profile), QUICK).await {
                    Ok(index) => {
                        tracing::info!(index, apn = profile.apn, "made a profile in the modem");
                        // A module may pass over a flag that it does not know.
                        let kept = client.request(wds::read_profile(index), QUICK).await.ok();
                        let merit = kept.and_then(|it| Merit::of(&it, ideal)).unwrap_or(merit);
                        return (Some((merit, index)), refusal);
                    }
                    Err(failure @ Failure::Refused(_)) => _ = refusal.get_or_insert(failure),
                    // The profile may have been made.
                    Err(failure) => return (None, Some(failure)),
                }
            }
        }
        (None, refusal)
    }
}
