//! WDS, the service of bearers. One client holds one session: one IP version of one bearer.

mod end_reason;
mod profile;
mod session;
mod settings;

pub use end_reason::EndReason;
pub use profile::{Profile, create_profile, list_profiles, read_profile};
pub use session::{
    IpVersion, SESSION_STATUS, SessionStatus, Start, Target, abort, bind_to_link, is_connected,
    set_ip_version, start, stop,
};
pub use settings::{SETTINGS_CHANGED, Settings, current_settings, report_changed_settings};
