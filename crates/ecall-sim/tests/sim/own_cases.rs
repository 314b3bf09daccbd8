//! A lab's own cases, copied from the manual.

use std::fs;
use std::process::{Command, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;
use tempfile::TempDir;

use crate::agreement::cases;
use crate::serve::BINARY;

/// A folder with a file for each TOML block of the manual.
fn lab() -> TempDir {
    let (manual, folder) =
        (include_str!("../../../../docs/lab/writing-cases.md"), TempDir::new().unwrap());
    for (number, block) in manual.split("```toml\n").skip(1).enumerate() {
        let text = block.split("```").next().unwrap();
        fs::write(folder.path().join(format!("{number}.toml")), text).unwrap();
    }
    folder
}

fn names<'a>(case: &'a Value, list: &str) -> Vec<&'a str> {
    case[list].as_array().unwrap().iter().map(|it| it["check"].as_str().unwrap()).collect()
}

#[test]
fn the_manuals_cases_pass_our_agent_and_fail_a_deviant_one() {
    let (lab, report) = (lab(), TempDir::new().unwrap());
    let (folder, out) = (lab.path().to_str().unwrap(), report.path().to_str().unwrap());
    let run = |more: &[&str]| {
        let (status, live) = cases(
            &[&["conformance", "--cases", folder, "--only", "aka", "--report", out], more].concat(),
        );
        let capture = format!("{out}/calls.pcap");
        let (again, judged) = cases(&["judge", &capture, "--cases", folder, "--case", more[0]]);
        assert_eq!((again, names(&judged[0], "failures")), (status, names(&live[0], "failures")));
        (status, live[0].clone())
    };
    assert_eq!(run(&["second-msd"]).0, Some(0));
    let (status, case) = run(&["second-msd", "--deviate", "stale-msd"]);
    assert!(status == Some(1) && names(&case, "failures").contains(&"second-msd/number"), "{case}");

    let (status, case) = run(&["21.5-supplier", "--deviate", "no-geolocation-routing"]);
    assert_eq!((status, names(&case, "waived")), (Some(0), vec!["A.2.1/geolocation-routing"]));
    for file in ["report.html", "junit.xml"] {
        assert!(fs::read_to_string(report.path().join(file)).unwrap().contains("known fault 117"));
    }
}

#[test]
fn a_wrong_file_stops_either_command_with_its_place() {
    let lab = lab();
    let file = lab.path().join("0.toml");
    fs::write(&file, fs::read_to_string(&file).unwrap().replace("\"network\"", "\"eu\"")).unwrap();
    for command in [&["conformance"][..], &["judge", "-"]] {
        let output =
            Command::new(BINARY).args(command).arg("--cases").arg(lab.path()).output().unwrap();
        let text = String::from_utf8(output.stderr).unwrap();
        let wanted = format!(
            "error: step.from is \"eu\"; use one of ue, network\n  --> {}:19:8\n",
            file.display()
        );
        assert_eq!((output.status.code(), text), (Some(2), wanted));
    }
}

/// The first case would hold its call for ten minutes, so the second ends behind it.
#[test]
fn an_interrupt_leaves_a_failed_case_failed() {
    let lab = lab();
    let long = "name = 'long'\ntitle = 'A long talk'\nextends = '21.1'\n[scenario]\ntalk = 600\n";
    fs::write(lab.path().join("long.toml"), long).unwrap();
    let mut command = Command::new(BINARY);
    command.args(["conformance", "no-answer", "long", "21.1", "--only", "aka", "--json"]);
    command.args(["--deviate", "dangling-cid", "--cases"]).arg(lab.path());
    let mut child = command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
    let lines = std::io::BufRead::lines(std::io::BufReader::new(child.stdout.take().unwrap()));
    let mut events = lines.map(|line| serde_json::from_str::<Value>(&line.unwrap()).unwrap());
    // No-answer takes six seconds, by which time the others have long sent their INVITEs.
    assert_eq!(events.next().unwrap()["name"], "no-answer");
    kill(Pid::from_raw(child.id().try_into().unwrap()), Signal::SIGINT).unwrap();
    let [long, short] = [(); 2].map(|()| events.next().unwrap());
    assert_eq!((&long["outcome"], &long["not_run"]), (&"fail".into(), &"interrupted".into()));
    assert_eq!(
        (names(&long, "failures")[0], &short["outcome"]),
        ("A.2.1/call-info", &"fail".into())
    );
    assert_eq!(events.last().unwrap()["failed"], 3);
    assert_eq!(child.wait().unwrap().code(), Some(1));
}
