//! The C codec libraries: sound, and broken in every way. Stand-ins take their places.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use ecall_tests::*;
use tempfile::TempDir;

use super::psap;
use crate::call::CONFIG;

const SONAMES: [&str; 3] =
    ["libvo-amrwbenc.so.0", "libopencore-amrwb.so.0", "libopencore-amrnb.so.0"];

/// A folder that the dynamic linker searches first, and in which the agent runs.
struct Desk {
    folder: TempDir,
    /// Where the real libraries are.
    real: PathBuf,
}

impl Desk {
    fn new() -> Option<Self> {
        let what = "the C codec libraries";
        has_tools(what, &["cc"]).then_some(())?;
        let found = Command::new("cc").arg(format!("-print-file-name={}", SONAMES[0])).output();
        let found = String::from_utf8(found.unwrap().stdout).unwrap();
        let real = Path::new(found.trim()).parent().unwrap().to_owned();
        if !SONAMES.iter().all(|name| real.join(name).exists()) {
            skip(what, "opencore-amr or vo-amrwbenc is not installed");
            return None;
        }
        let folder = TempDir::new().unwrap();
        let ims = "[ims]\npcscf = '127.0.0.1:9'\nsecurity = 'giba'";
        fs::write(folder.path().join("ivs.toml"), format!("{CONFIG}{ims}")).unwrap();
        Some(Self { folder, real })
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// `stand_in.c`, compiled with this macro defined.
    fn stand_in(&self, variant: &str) -> Vec<u8> {
        let mut cc = Command::new("cc");
        cc.args(["-shared", "-fPIC", &format!("-D{variant}"), &format!("-DREAL={:?}", self.real)]);
        cc.arg(workspace().join("tests/tests/system/voice/stand_in.c"));
        assert_eq!(Process::spawn(cc.arg("-o").arg(self.path(variant))).wait(), Some(0));
        fs::read(self.path(variant)).unwrap()
    }

    fn install(&self, sonames: &[&str], content: &[u8]) {
        sonames.iter().for_each(|name| fs::write(self.path(name), content).unwrap());
    }

    fn ivs(&self, fault: &str, arguments: &[&str]) -> Command {
        let mut command = ivs();
        command.current_dir(&self.folder).env("LD_LIBRARY_PATH", self.folder.path());
        command.env("FAULT", fault).args(arguments).args(["--config", "ivs.toml"]);
        command
    }

    /// Checks that each library is refused with these words.
    #[track_caller]
    fn refuses(&self, fault: &str, words: &str) {
        let (verdict, detail) = finding(&mut self.ivs(fault, &["check"]));
        let refusals = detail.split("; ").filter(|it| it.contains("refused") && it.contains(words));
        assert_eq!((&*verdict, refusals.count()), ("note", 3), "{fault}: {detail}");
    }

    /// Places a call whose MSD must go in-band, and gives the agent's log.
    fn call(&self, fault: &str, settings: &[&str]) -> String {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let ims = runtime.block_on(psap::start_legacy());
        let mut command = self.ivs(fault, &["call", "--automatic", "--set", &ims]);
        command.args(settings.iter().flat_map(|setting| ["--set", setting]));
        let call = runtime.spawn_blocking(move || {
            let mut agent = Agent::spawn(&mut command);
            assert_eq!(agent.wait_for("msd_delivered")["via"], "inband");
            agent.process.interrupt();
            assert_eq!(agent.finish(), Some(0));
            agent.process.stderr()
        });
        runtime.block_on(call).unwrap()
    }
}

/// The verdict and the detail of what `check` says of the codecs.
fn finding(check: &mut Command) -> (String, String) {
    let mut agent = Agent::spawn(check);
    let line =
        std::iter::repeat_with(|| agent.wait_for("checked")).find(|it| it["topic"] == "codecs");
    assert_eq!(agent.finish(), Some(0));
    let text = |key: &str| line.as_ref().unwrap()[key].as_str().unwrap().to_owned();
    (text("verdict"), text("detail"))
}

#[test]
fn check_says_what_runs_for_each_codec() {
    let Some(desk) = Desk::new() else { return };
    let all = "AMR-WB encoder: libvo-amrwbenc.so.0; AMR-WB decoder: libopencore-amrwb.so.0; \
               AMR: libopencore-amrnb.so.0; PCMA: built in; PCMU: built in";
    assert_eq!(finding(&mut desk.ivs("", &["check"])), ("ok".into(), all.into()));

    let mut daemon = Agent::spawn(&mut desk.ivs("", &["run", "--socket", "control"]));
    daemon.wait_for("ready");
    let mut beside = Agent::spawn(&mut desk.ivs("", &["check", "--socket", "control"]));
    beside.finish();
    assert!(beside.fields("checked", "detail").contains(&all.into()));

    desk.install(&SONAMES[1..2], b"");
    let (_, detail) = finding(&mut desk.ivs("", &["check"]));
    assert!(
        detail.starts_with("AMR-WB encoder: libvo-amrwbenc.so.0; AMR-WB decoder: built in, as")
    );
    assert!(detail.contains("; AMR: libopencore-amrnb.so.0;"), "{detail}");

    let (verdict, detail) =
        finding(&mut desk.ivs("", &["check", "--set=audio.codec_libraries=false"]));
    assert!(verdict == "ok" && detail.starts_with("AMR-WB: built in; AMR: built in;"), "{detail}");
}

#[test]
fn a_damaged_file_is_refused() {
    let Some(desk) = Desk::new() else { return };
    let real = fs::read(desk.real.join(SONAMES[0])).unwrap();
    for (content, words) in [
        (&[][..], "too short"),
        (&[b'#'; 4096], "invalid ELF header"),
        (&real[..real.len() / 2], "SIGBUS"),
        (&desk.stand_in("INCOMPLETE"), "it has no function"),
        (&desk.stand_in("NEEDY"), "undefined symbol: absent"),
    ] {
        desk.install(&SONAMES, content);
        desk.refuses("", words);
    }
    // The dynamic linker passes over a library for another processor, and finds the system's.
    const MOTOROLA_68000: [u8; 2] = [4, 0];
    desk.install(&SONAMES, &[&real[..18], &MOTOROLA_68000, &real[20..]].concat());
    assert_eq!(finding(&mut desk.ivs("", &["check"])).0, "ok");
}

#[test]
fn a_library_that_misbehaves_is_refused_and_one_that_only_differs_is_not() {
    let Some(desk) = Desk::new() else { return };
    desk.install(&SONAMES, &desk.stand_in("WHOLE"));
    for place in ["constructor", "frame", "later-frame", "destructor"] {
        for (how, words) in [("crashes", "SIGSEGV"), ("aborts", "SIGABRT"), ("exits", "exited")] {
            desk.refuses(&format!("{place}-{how}"), words);
        }
    }
    desk.refuses("null", "NULL");
    for fault in ["short", "long", "garbage", "silence"] {
        desk.refuses(fault, "is refused: ");
    }
    desk.refuses("seeks-descriptors", "SIGABRT");
    assert!(!desk.path("descriptor-was-open").exists());
    for fault in ["", "harmless"] {
        assert_eq!(finding(&mut desk.ivs(fault, &["check"])).0, "ok", "{fault}");
    }
}

#[test]
fn a_library_that_hangs_is_refused() {
    let Some(desk) = Desk::new() else { return };
    desk.install(&SONAMES, &desk.stand_in("WHOLE"));
    std::thread::scope(|scope| {
        scope.spawn(|| desk.refuses("constructor-hangs", "took over 5 s"));
        desk.refuses("frame-hangs", "took over 5 s");
    });
}

#[test]
fn a_program_with_its_own_handlers_gets_the_same_verdicts_and_none_runs_in_a_trial() {
    let Some(desk) = Desk::new() else { return };
    desk.install(&SONAMES, &desk.stand_in("WHOLE"));
    desk.stand_in("HOST");
    for habit in ["COLLECTS_CHILDREN", "IGNORES_CHILDREN"] {
        for (fault, refusals) in
            [("", 0), ("frame-crashes", 3), ("frame-aborts", 3), ("frame-exits", 3)]
        {
            let mut check = desk.ivs(fault, &["check"]);
            let (_, detail) = finding(check.env("LD_PRELOAD", desk.path("HOST")).env(habit, "1"));
            assert_eq!(
                detail.matches("built in, as").count(),
                refusals,
                "{habit} {fault}: {detail}"
            );
        }
    }
    assert!(!desk.path("handler-ran-in-child").exists());
}

#[test]
fn a_call_that_starts_with_the_program_uses_the_libraries_and_the_log_says_so_once() {
    let Some(desk) = Desk::new() else { return };
    desk.install(&SONAMES, &desk.stand_in("WHOLE"));
    let log = desk.call("", &[]);
    assert!(desk.path("E_IF_encode").exists() && desk.path("D_IF_decode").exists(), "{log}");
    assert!(SONAMES.iter().all(|name| log.matches(name).count() == 1), "{log}");
}

#[test]
fn the_amr_library_carries_the_msd_in_band() {
    let Some(desk) = Desk::new() else { return };
    desk.install(&SONAMES, &desk.stand_in("WHOLE"));
    let log = desk.call("", &["audio.codecs=amr"]);
    let functions = ["Encoder_Interface_Encode", "Decoder_Interface_Decode"];
    assert!(functions.iter().all(|name| desk.path(name).exists()), "{log}");
}

#[test]
fn a_call_works_with_a_truncated_encoder_a_hanging_decoder_and_an_empty_file() {
    let Some(desk) = Desk::new() else { return };
    desk.install(&SONAMES[..1], &fs::read(desk.real.join(SONAMES[0])).unwrap()[..8192]);
    desk.install(&SONAMES[1..2], &desk.stand_in("WHOLE"));
    desk.install(&SONAMES[2..], b"");
    let log = desk.call("constructor-hangs", &[]);
    assert!(log.contains("AMR-WB encoder: built in, as libvo-amrwbenc.so.0 is refused"), "{log}");
}

#[test]
fn the_setting_keeps_the_libraries_out_of_a_call() {
    let Some(desk) = Desk::new() else { return };
    desk.install(&SONAMES, &desk.stand_in("WHOLE"));
    let log = desk.call("", &["audio.codec_libraries=false"]);
    assert!(!desk.path("E_IF_encode").exists() && !log.contains(".so.0"), "{log}");
}
