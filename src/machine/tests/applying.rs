use super::*;
use crate::machine::ledger::Retention;
use crate::paxos::{ChangeError, MILESTONE};

fn site() -> Site {
    Site::new(&disk(0), "Alice", in_memory)
}

fn names(names: &[&str]) -> Step {
    Step::Members(names.iter().map(|&name| name.into()).collect())
}

fn retaining(retention: Retention) -> impl Fn(&Disk) -> Loader<Words> {
    move |disk| {
        let mut loader = in_memory(disk);
        loader.retention = retention;
        loader
    }
}

#[test]
fn commands_are_numbered_without_gaps_and_only_this_nodes_are_answered() {
    let refused = Step::Changed(source("alice", id(1, 1), 0), Err(ChangeError::Full));
    let report = site().apply(&[alice(0, "a"), bob(0, "b c"), refused, alice(2, "d")]);
    assert_eq!(outcomes(&report), ["1.0 A at 1", "1.1 Changed(Err(Full))", "1.2 D at 4"]);
    let [Input::Applied(progress)] = &report.inputs[..] else { panic!("{:?}", report.inputs) };
    assert_eq!((progress.end, progress.digest.index), (Slot(9), 4));
    assert_eq!(progress.answered, Some(id(1, 2)));
}

#[test]
fn the_machine_is_told_the_context() {
    let report = site().apply(&[names(&["alice", "bob"]), bob(0, "b"), alice(4, "context")]);
    let members = &["alice".into(), "bob".into()];
    let context = Context {
        index: 2,
        slot: 5,
        author: "alice",
        proposer: "carol",
        ..Context::new(0, "", members)
    };
    assert_eq!(outcomes(&report), [format!("1.4 {context:?} at 2")]);
}

#[test]
fn a_key_gets_its_first_answer_at_any_node_and_conflicts_for_another_request() {
    let mut site = site();
    let report = site.apply(&[bob(0, "7:a"), alice(5, "b 7:a 7:other c c")]);
    assert_eq!(
        outcomes(&report),
        ["1.5 B at 2", "1.6 A at 1 again", "1.7 KeyConflict", "1.8 C at 3", "1.9 C at 4"]
    );
    assert_eq!(report.outcomes[1].slot, Slot(1));
    assert_eq!(site.state().0, "a b c c");

    let applied = report.runs.iter().flat_map(Run::iter);
    let applied: Vec<_> = applied.map(|(index, bytes)| (index, decode(bytes).unwrap())).collect();
    assert_eq!(applied, [(1, 'a'), (2, 'b'), (3, 'c'), (4, 'c')]);
}

#[test]
fn keys_are_forgotten_oldest_first_by_count_and_by_size() {
    let by_count = Retention { keys: 2, ..Retention::default() };
    let by_size = Retention { key_bytes: 5, ..Retention::default() };
    for retention in [by_count, by_size] {
        // From version 2, a key that has left the table is free only for another request.
        for (version, expected) in
            [(crate::Version::FIRST, "a b c a"), (crate::Version::CURRENT, "a b c d")]
        {
            let source = Source { version, ..source("bob", id(2, 0), 0) };
            let steps = [step(source, "1:a 2:b 3:c 2:b 3:c 1:a 1:d")];
            assert_eq!(exported(retaining(retention), &steps).1.0, expected);
        }
    }
}

#[test]
fn the_digest_depends_on_commands_outputs_and_order_but_not_on_batches() {
    let digest = |steps: &[Step]| exported(in_memory, steps).1.1;
    assert_eq!(digest(&[alice(0, "a b")]), digest(&[bob(0, "a"), alice(0, "b")]));
    assert_ne!(digest(&[alice(0, "a b")]), digest(&[alice(0, "b a")]));
    assert_ne!(digest(&[alice(0, "a")]), digest(&[alice(0, "A")]));
    assert_ne!(digest(&[alice(0, "context")]), digest(&[bob(0, "context")]));
}

#[test]
fn each_milestone_is_reported_once() {
    let mut site = site();
    let words = vec!["a"; MILESTONE as usize * 3 / 2].join(" ");
    for (first, expected) in [(0, &[1][..]), (MILESTONE * 3 / 2, &[2, 3])] {
        let report = site.apply(&[bob(first, &words)]);
        let [Input::Applied(progress)] = &report.inputs[..] else { panic!() };
        let found = progress.milestones.iter().map(|digest| digest.index);
        assert!(found.eq(expected.iter().map(|count| count * MILESTONE)));
    }
}

#[test]
fn an_origin_that_installs_a_snapshot_hears_what_it_missed_once() {
    let change = Step::Changed(source("alice", id(1, 4), 1), Ok(()));
    let log = [alice(0, "a 7:b"), bob(0, "x"), alice(2, "7:b 7:c"), change];
    for kind in KINDS {
        let mut site = Site::new(&disk(0), "alice", kind);
        site.apply(&log[..1]);
        let snapshot = exported(kind, &log).0;
        let report = site.install(&snapshot).unwrap();
        assert_eq!(
            outcomes(&report),
            ["1.2 B at 2 again", "1.3 KeyConflict", "1.4 Changed(Ok(()))"]
        );
        assert!(report.outcomes.iter().all(|outcome| outcome.route == Route::Recovered));
        let [Input::Loaded { .. }, Input::Installed(Some(_)), Input::Applied(progress)] =
            &report.inputs[..]
        else {
            panic!("{:?}", report.inputs)
        };
        assert_eq!(progress.answered, Some(id(1, 4)));
        assert!(site.install(&snapshot).unwrap().outcomes.is_empty());
    }
}

#[test]
fn results_are_kept_until_their_origin_has_heard_them_or_is_removed() {
    let heard = |steps: &[Step]| outcomes(&site().install(&exported(in_memory, steps).0).unwrap());
    let reborn = |first, answered| step(source("alice", id(3, first), answered), "z");
    let later = step(source("alice", id(1, 2), 1), "c");
    assert_eq!(heard(&[alice(0, "a b"), later]), ["1.1 B at 2", "1.2 C at 3"]);
    assert_eq!(heard(&[alice(0, "a"), reborn(0, 0)]), ["1.0 A at 1", "3.0 Z at 2"]);
    assert_eq!(heard(&[alice(0, "a"), reborn(0, 0), reborn(1, 1)]), ["3.1 Z at 3"]);
    assert_eq!(heard(&[alice(0, "a"), names(&["bob"])]), [""; 0]);

    let crash_loop: Vec<_> =
        (1..50).map(|boot| step(source("alice", id(boot, 0), 0), "a")).collect();
    assert_eq!(heard(&crash_loop).len(), 8);
}

#[test]
fn an_output_past_the_bound_is_reported_as_forgotten() {
    let loader = retaining(Retention { result_bytes: 6, ..Retention::default() });
    let report = site().install(&exported(loader, &[alice(0, "a long b")]).0).unwrap();
    assert_eq!(outcomes(&report), ["1.0 A at 1", "1.1 Forgotten", "1.2 B at 3"]);
}

#[test]
fn a_failed_batch_is_explained_and_none_of_it_is_shown() {
    let mut body = Vec::new();
    push_command(&mut body, Default::default(), &rmp_serde::to_vec(&["no", "word"]).unwrap());
    let commands = Commands::new(body[..].into(), 0..body.len());
    let unknown = Step::Commands(source("bob", id(2, 0), 0), commands);
    for (step, expected) in [
        (unknown, "command 2, from bob in slot 1, is of another version"),
        (bob(0, "panic"), "the state machine panicked: assertion `left != right` failed: as asked"),
        (bob(0, "fail"), "cannot write alice/state: the store broke"),
    ] {
        let (mut site, mut report) = (Site::new(&disk(0), "alice", persistent), Report::default());
        let error = refusal(site.applier.perform(apply(&[alice(0, "a"), step]), &mut report));
        assert!(error.starts_with(expected), "{error}");
        assert!(report.outcomes.is_empty() && report.runs.is_empty() && report.inputs.is_empty());
        assert_eq!(site.reader.read(|_, index| index), None);
        assert!(site.checkpoint().is_err(), "half a batch must never be saved");
    }
}

#[test]
fn a_ring_behaves_like_a_queue() {
    let (mut ring, mut queue) = (ring::Ring::starting_at(5), std::collections::VecDeque::new());
    let mut random = fastrand::Rng::with_seed(1);
    for item in 0..2000 {
        if random.bool() {
            let bytes = vec![item as u8; random.usize(..9)];
            queue.push_back((ring.end(), item, bytes.clone()));
            ring.push(item, &bytes);
        } else {
            assert_eq!(ring.pop(), queue.pop_front().map(|(_, item, _)| item));
        }
        assert!(ring.iter().eq(queue.iter().map(|(number, item, bytes)| (
            *number,
            item,
            &bytes[..]
        ))));
        assert_eq!(ring.size_bytes(), queue.iter().map(|(.., bytes)| bytes.len()).sum::<usize>());
    }
}
