use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use synod::{Member, Policy};

use super::*;

const TOML: &str = r#"[cluster]
leader = "bully"
date_order = "dmy"

[[node]]
name = "alice"
host = "127.0.0.1"
proposer = 7101
acceptor = 7102
learner = 7103
http = 7180

[[node]]
name = "Zoë"
host = "[::1]"
proposer = 7101
acceptor = 7102
learner = 7103
bind = "::"
date_order = "mdy"
"#;

const CLASSIC: &str = "127.0.0.1 alice 7101 7102 7103\n::1 Zoë 7101 7102 7103\n";

fn members(hosts: &Hosts) -> Vec<Member> {
    hosts.nodes.iter().map(|host| host.member.clone()).collect()
}

/// The same text as various editors save it.
fn saved_forms(text: &str) -> Vec<Vec<u8>> {
    let spaced = text.replace(' ', " \t\u{a0}").replace('\n', "  \n\n");
    let lines = [text.into(), text.replace('\n', "\r\n"), text.replace('\n', "\r"), spaced];
    let marked = lines.iter().flat_map(|text| [text.clone(), format!("\u{feff}{text}")]);
    let encodings = |text: String| {
        [
            text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            text.chars().flat_map(|character| u32::from(character).to_le_bytes()).collect(),
            text.into_bytes(),
        ]
    };
    marked.flat_map(encodings).collect()
}

#[test]
fn both_forms_give_the_same_members() {
    let hosts = parse(TOML.as_bytes()).unwrap();
    let ports = [7101, 7102, 7103];
    let expected = [Member::new("alice", "127.0.0.1", ports), Member::new("Zoë", "::1", ports)];
    assert_eq!(members(&hosts), expected);
    assert_eq!(members(&parse(CLASSIC.as_bytes()).unwrap()), expected);
    assert_eq!(hosts.policy, Policy::Bully);
    let (alice, zoe) = (hosts.find("ALICE").unwrap(), hosts.find("ZOË").unwrap());
    assert_eq!((alice.http, alice.bind, alice.day_first), (Some(7180), None, Some(true)));
    assert_eq!((zoe.http, zoe.bind, zoe.day_first), (None, "::".parse().ok(), Some(false)));
}

#[test]
fn the_way_a_file_was_saved_makes_no_difference() {
    for text in [TOML, CLASSIC] {
        let expected = parse(text.as_bytes()).unwrap();
        for form in saved_forms(text) {
            assert_eq!(parse(&form).as_ref(), Ok(&expected), "{form:?}");
        }
    }
}

#[test]
fn harmless_liberties_are_taken_as_meant() {
    let loose = TOML.replace("[[node]]", "[[Node]]").replace("http = 7180", "HTTP = ' 7180'");
    assert_eq!(parse(loose.as_bytes()), parse(TOML.as_bytes()));
    let sheet = format!("IP;Name;Proposer;Acceptor;Learner\n{}", CLASSIC.replace(' ', ";"));
    assert_eq!(parse(sheet.as_bytes()), parse(CLASSIC.as_bytes()));
    let latin_comment = [b"# caf\xe9, a = b\n", CLASSIC.as_bytes()].concat();
    assert_eq!(parse(&latin_comment), parse(CLASSIC.as_bytes()));
}

#[test]
fn every_mistake_gives_its_line_and_its_cause() {
    let cases = [
        (TOML, "acceptor", "aceptor", 9, "did you mean `acceptor`?"),
        (TOML, "[cluster]\n", "", 1, "belongs under [cluster]"),
        (TOML, "[[node]]", "[[nodes]]", 5, "did you mean `node`?"),
        (TOML, "\"bully\"", "\"raft\"", 2, "no leader policy"),
        (TOML, "Zoë", "ALICE", 14, "repeated from line 6"),
        (TOML, "[::1]", "localhost", 16, "port 7101 of 127.0.0.1 is repeated from line 8"),
        (TOML, "7180", "7103", 11, "repeated from line 10"),
        (TOML, "7180", "71800", 11, "not a port"),
        (TOML, "127.0.0.1", "127.0.0.256", 7, "not an IPv4 address"),
        (TOML, "127.0.0.1", "127.0.0.1:7101", 7, "ports are given apart"),
        (TOML, "127.0.0.1", "0.0.0.0", 7, "`bind`"),
        (TOML, "\"127.0.0.1\"", "127.0.0.1", 7, "quotes"),
        (TOML, "\"alice\"", "“alice”", 6, "straight quotes"),
        (TOML, "learner = 7103\n", "", 5, "lacks `learner`"),
        (TOML, "http = 7180", "Host = 'a'", 11, "repeats line 7"),
        (TOML, "http = 7180", "role = 'learner'", 11, "use \"voter\" or \"observer\""),
        (CLASSIC, "Zoë", "Alice", 2, "repeated from line 1"),
        (CLASSIC, "Zoë", "../zoe", 2, "is no name"),
        (CLASSIC, "Zoë", "all", 2, "means everybody"),
        (CLASSIC, " 7103", "", 1, "5 columns"),
        (CLASSIC, "7102", "0", 1, "not a port"),
        (CLASSIC, "127.0.0.1 alice", "alice 127.0.0.1", 1, "where the name belongs"),
        (CLASSIC, CLASSIC, "# nothing", 1, "no node"),
    ];
    for (text, right, wrong, line, cause) in cases {
        let error = parse(text.replacen(right, wrong, 1).as_bytes()).unwrap_err();
        assert!(error.line == line && error.message.contains(cause), "{wrong}: {error}");
    }
    let latin_name = parse(b"::1 Zo\xeb 1 2 3").unwrap_err();
    assert!(latin_name.message.contains("save the file as UTF-8"), "{latin_name}");
}

#[test]
fn a_sixteenth_node_is_refused() {
    let text: String = (1..=16).map(|n| format!("10.0.0.{n} n{n} 1 2 3\n")).collect();
    assert_eq!(parse(text.as_bytes()).unwrap_err().line, 16);
}

#[test]
fn thirty_two_observers_fit_beside_fifteen_voters() {
    let line = |n| format!("10.0.0.{n} n{n} 1 2 3 {}\n", if n > 15 { "observer" } else { "voter" });
    let error = parse((1..=48).map(line).collect::<String>().as_bytes()).unwrap_err();
    assert_eq!(error.to_string(), "line 48: a cluster has at most 32 observers");
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_nodes_survive_being_written_in_either_form(
        nodes in prop::collection::vec(("[a-zA-Z][a-z0-9_é-]{0,9}", 1..=65_533_u16), 1..=MAX_NODES)
    ) {
        let expected: Vec<Member> = (1..).zip(nodes).map(|(n, (name, port))| {
            Member::new(format!("{name}.{n}"), format!("h{n}.test"), [port, port + 1, port + 2])
        }).collect();
        let (mut classic, mut toml) = (String::new(), String::new());
        for Member { name, host, ports: [p, a, l], .. } in &expected {
            classic += &format!("{host} {name} {p} {a} {l}\n");
            toml += &format!("[[node]]\nname='{name}'\nhost='{host}'\n");
            toml += &format!("proposer={p}\nacceptor={a}\nlearner={l}\n");
        }
        prop_assert_eq!(&members(&parse(classic.as_bytes()).unwrap()), &expected);
        prop_assert_eq!(&members(&parse(toml.as_bytes()).unwrap()), &expected);
    }

    #[test]
    fn a_damaged_file_is_read_or_refused_in_one_line(
        text in prop::sample::select(vec![TOML, CLASSIC]),
        damage in prop::collection::vec((any::<prop::sample::Index>(), any::<u8>()), 1..6),
    ) {
        let mut bytes = text.as_bytes().to_vec();
        for (place, byte) in damage {
            *place.get_mut(&mut bytes) = byte;
        }
        if let Err(error) = parse(&bytes) {
            prop_assert!(error.line <= text::decode(&bytes).lines().count() + 1);
            prop_assert!(!error.message.contains(char::is_control), "{:?}", error);
        }
    }
}

#[test]
fn a_name_may_hold_the_marks_that_its_script_needs() {
    for name in ["प्रिया", "முருகன்", "น้ำ", "Jose\u{301}"] {
        assert_eq!(parse_name(name).as_deref(), Ok(name));
    }
    for name in ["\u{94d}a", "bob\u{fe0f}", "bob\u{200d}", "bob\u{202e}", "a/b"] {
        assert!(parse_name(name).is_err(), "{name:?}");
    }
}

#[test]
fn the_entry_that_is_advised_can_be_pasted_into_a_file_of_its_form() {
    let member = Member::new("प्रिया", "::1", [7401, 7402, 7403]);
    for wanted in [Form::Toml, Form::Classic] {
        for observer in [false, true] {
            let entry = wanted.entry(&member, observer);
            assert_eq!(form(entry.as_bytes()), wanted);
            let host = Host { observer, ..member.clone().into() };
            assert_eq!(parse(entry.as_bytes()).unwrap().nodes, [host]);
        }
    }
}

#[test]
fn also_accept_takes_a_list_of_paths_or_one() {
    let with = |value: &str| {
        let text = TOML.replacen("[cluster]\n", &format!("[cluster]\nalso_accept = {value}\n"), 1);
        parse(text.as_bytes()).map(|hosts| hosts.also_accept).map_err(|error| error.to_string())
    };
    assert_eq!(with(r#"["a.key", "b.key"]"#), Ok(vec!["a.key".into(), "b.key".into()]));
    assert_eq!(with(r#""a.key""#), Ok(vec!["a.key".into()]));
    assert_eq!(with("[]"), Ok(vec![]));
    assert_eq!(with(r#"[""]"#), Err("line 2: also_accept: the path is empty".into()));
}
