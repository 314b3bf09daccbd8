//! The C libraries for AMR and AMR-WB: when they are loaded, and what has become of each.
//!
//! A library belongs to the process, so all its agents share this state.

use std::sync::LazyLock;
use std::time::{Duration, Instant};

use ecall_codecs::{Library, Refusal};
use ecall_media::codec::Codecs;
use tokio::sync::watch;
use tokio::time::{sleep, timeout};

use crate::config::Audio;
use crate::thread;

/// A trial forks, which holds up every thread for a moment. So it keeps out of the way of `ready`,
/// and of a call that is placed as the agent starts.
const START_DELAY: Duration = Duration::from_millis(100);
/// How long after its start a library's first trial is waited for.
const PATIENCE: Duration = Duration::from_secs(1);

/// What a library supplies, or why it is not used.
pub(crate) type Outcome = Result<Codecs, Refusal>;

struct Entry {
    library: Library,
    first_tried: Instant,
    is_on_trial: bool,
    /// `None` until the first trial has ended.
    outcome: Option<Outcome>,
}

static ENTRIES: LazyLock<watch::Sender<Vec<Entry>>> = LazyLock::new(watch::Sender::default);

/// The libraries that a configuration would use.
#[derive(Clone)]
pub(crate) struct Libraries(Vec<Library>);

impl Libraries {
    pub(crate) fn of(audio: &Audio) -> Self {
        let is_used = |it: &Library| audio.codec_libraries && audio.codecs.contains(&it.codec());
        Self(Library::ALL.iter().copied().filter(is_used).collect())
    }

    /// Has them loaded in the background, unless a call needs them sooner.
    pub(crate) fn load_soon(&self) {
        let libraries = self.clone();
        tokio::spawn(async move {
            sleep(START_DELAY).await;
            libraries.load();
        });
    }

    /// The codecs for a call. A library that is slow to load is left for the next call.
    pub(crate) async fn codecs(&self) -> Codecs {
        self.wait(PATIENCE).await;
        let loaded = self.outcomes().filter_map(|(_, outcome)| outcome?.ok());
        loaded.fold(Codecs::default(), |all, one| all.or(&one))
    }

    /// Loads what is not loaded yet, and waits until each library has an outcome, or has been on
    /// its first trial for `patience`.
    pub(crate) async fn wait(&self, patience: Duration) {
        self.load();
        let is_awaited =
            |entry: &&Entry| entry.outcome.is_none() && self.0.contains(&entry.library);
        let latest = ENTRIES.borrow().iter().filter(is_awaited).map(|it| it.first_tried).max();
        if let Some(latest) = latest {
            let mut entries = ENTRIES.subscribe();
            let ended = entries.wait_for(|entries| !entries.iter().any(|it| is_awaited(&it)));
            let _ = timeout(patience.saturating_sub(latest.elapsed()), ended).await;
        }
    }

    /// Each library, with its outcome if it has one yet.
    pub(crate) fn outcomes(&self) -> impl Iterator<Item = (Library, Option<Outcome>)> {
        self.0.iter().map(|&library| {
            let entries = ENTRIES.borrow();
            let entry = entries.iter().find(|entry| entry.library == library);
            (library, entry.and_then(|entry| entry.outcome.clone()))
        })
    }

    /// Starts a trial of each library that has had none, or none that came to a result.
    fn load(&self) {
        let mut due = self.0.clone();
        ENTRIES.send_modify(|entries| due.retain(|&library| claim(entries, library)));
        if due.is_empty() {
            return;
        }
        let libraries = due.clone();
        if let Err(error) = thread::spawn("codecs", move || ecall_codecs::load(&libraries, record))
        {
            let refusal = Refusal::Unproven(format!("there is no thread for its trial: {error}"));
            due.into_iter().for_each(|library| record(library, Err(refusal.clone())));
        }
    }
}

/// Marks a library as on trial, if it needs one.
fn claim(entries: &mut Vec<Entry>, library: Library) -> bool {
    let Some(entry) = entries.iter_mut().find(|entry| entry.library == library) else {
        let first_tried = Instant::now();
        entries.push(Entry { library, first_tried, is_on_trial: true, outcome: None });
        return true;
    };
    matches!(entry.outcome, Some(Err(Refusal::Unproven(_))))
        && !std::mem::replace(&mut entry.is_on_trial, true)
}

/// Keeps an outcome, and logs it unless it repeats the last.
fn record(library: Library, outcome: Outcome) {
    let is_known = |entry: &Entry| {
        let last = entry.outcome.as_ref().map(|last| last.as_ref().err());
        entry.library == library && last == Some(outcome.as_ref().err())
    };
    if !ENTRIES.borrow().iter().any(is_known) {
        let text = describe(library, Some(&outcome));
        match outcome {
            Ok(_) | Err(Refusal::Missing) => tracing::info!("{text}"),
            Err(_) => tracing::warn!("{text}"),
        }
    }
    ENTRIES.send_modify(|entries| {
        if let Some(entry) = entries.iter_mut().find(|entry| entry.library == library) {
            entry.is_on_trial = false;
            entry.outcome = Some(outcome);
        }
    });
}

/// Says what does a library's job, and why if the library does not.
pub(crate) fn describe(library: Library, outcome: Option<&Outcome>) -> String {
    let job = match library {
        Library::AmrWbEncoder => " encoder",
        Library::AmrWbDecoder => " decoder",
        _ => "",
    };
    let (codec, soname) = (library.codec().name(), library.soname());
    match outcome {
        Some(Ok(_)) => format!("{codec}{job}: {soname}"),
        Some(Err(refusal)) => format!("{codec}{job}: built in, as {soname} {refusal}"),
        None => format!("{codec}{job}: built in, as {soname} is still on trial"),
    }
}
