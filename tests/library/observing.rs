//! Subscriptions, statistics, traces and faults.

use std::time::{Duration, Instant};

use synod::{Effect, Error, Fault, Role, Stop, TraceAction};

use crate::cluster::{Cluster, MOMENT, PATIENCE, answer, eventually};
use crate::machines::{List, push};

#[test]
fn a_subscription_follows_the_log_from_a_position_to_the_end() {
    let mut cluster = Cluster::running(3);
    cluster.write(0, 0..100);
    let mut subscription = cluster[2].subscribe(40);
    cluster.write(1, 100..200);
    for number in 40..200 {
        let applied = subscription.wait_timeout(PATIENCE).unwrap().unwrap();
        let author = if number < 100 { "alice" } else { "bob" };
        assert_eq!((applied.index, &*applied.author), (number + 1, author));
        assert_eq!(applied.command, push(number));
    }
    assert!(subscription.wait_timeout(MOMENT).is_none());
    cluster.take(2).shutdown().unwrap();
    assert_eq!(subscription.wait(), Err(Error::Stopped(Stop::Shutdown)));
}

#[test]
fn a_slow_subscriber_holds_nothing_up_and_hears_where_to_resume() {
    let cluster = Cluster::<List>::planned(1, |builder| builder.history_bytes(1000)).started();
    let mut slow = cluster[0].subscribe(0);
    (0..20).for_each(|number| drop(cluster.write(0, number..number + 1)));
    let Err(Error::Lagged { oldest, .. }) = slow.wait() else { panic!("nothing was forgotten") };
    assert_eq!(cluster[0].subscribe(oldest - 1).wait().unwrap().command, push(oldest - 1));
}

#[test]
fn stats_count_commits_and_datagrams_and_can_be_reset() {
    let cluster = Cluster::running(2);
    cluster.write(0, 0..1);
    cluster[0].reset_stats();
    (1..11).for_each(|number| drop(cluster.write(0, number..number + 1)));
    cluster.write(0, 11..21);
    let stats = cluster[0].stats();
    assert_eq!(stats.commit_latency.count(), 20);
    assert!(stats.syncs >= 11 && stats.sync_latency.count() >= 11);
    assert!(stats.sent.get("accept").datagrams >= 11);
    assert!(stats.received.get("accepted").datagrams >= 11);
    assert_eq!(cluster[0].lifetime_stats().commit_latency.count(), 21);
    eventually("what was sent has arrived", || {
        cluster[0].lifetime_stats().sent.get("accept") == cluster[1].stats().received.get("accept")
    });
}

#[test]
fn a_dropped_accept_and_its_retry_show_in_the_traces_and_the_counts() {
    let cluster = Cluster::running(2);
    cluster.write(0, 0..1);
    let traces = [0, 1].map(|place| cluster[place].trace());
    cluster[1].inject(Fault::drop_next(2).at(Role::Acceptor).sent_by("Alice")).unwrap();
    cluster.write(0, 1..2);

    let [rule] = cluster[1].faults().try_into().unwrap();
    assert_eq!((rule.effect, rule.hits), (Effect::DropNext(0), 2));
    assert_eq!(cluster[1].stats().dropped.total().datagrams, 2);
    assert!(cluster[0].stats().retried.get("accept").datagrams > 0);
    let [sent, seen] = traces.map(|trace| trace.try_iter().collect::<Vec<_>>());
    assert!(sent.iter().chain(&seen).all(|event| event.kind != "heartbeat"));
    let lost = seen.iter().find(|it| it.action == TraceAction::Dropped && it.kind == "accept");
    let lost = lost.unwrap();
    assert!(lost.to_string().starts_with("bob acceptor x- alice proposer: Accept ("));
    assert!(sent.iter().any(|it| it.action == TraceAction::Retried && it.text == lost.text));
}

#[test]
fn a_delay_holds_messages_back_until_it_is_cleared() {
    let cluster = Cluster::running(2);
    cluster[0].inject(Fault::delay(MOMENT, Duration::ZERO)).unwrap();
    cluster[0].inject(Fault::drop_next(1).sent_by("nobody")).unwrap();
    let began = Instant::now();
    answer(cluster[0].barrier(PATIENCE)).unwrap();
    assert!(began.elapsed() >= MOMENT - Duration::from_millis(1));

    cluster[0].clear_delays();
    assert_eq!(cluster[0].faults(), [Fault::drop_next(1).sent_by("nobody")]);
    assert!(matches!(cluster[0].inject(Fault::drop_share(1.5)), Err(Error::Invalid(_))));
}

#[test]
fn a_limit_slows_messages_down_until_it_is_cleared() {
    let cluster = Cluster::running(2);
    cluster[0].inject(Fault::limit(40_000)).unwrap();
    let began = Instant::now();
    answer(cluster[0].barrier(PATIENCE)).unwrap();
    // The answer to a read is 50 bytes at the least.
    assert!(began.elapsed() >= Duration::from_millis(9));

    cluster[0].clear_drops();
    assert_eq!(cluster[0].faults().len(), 1);
    cluster[0].clear_limits();
    assert_eq!(cluster[0].faults(), []);
}

#[test]
fn a_subscriber_at_any_node_gets_each_output_until_it_falls_behind() {
    let cluster: Cluster = Cluster::planned(2, |builder| builder.history_bytes(2000)).started();
    let mut subscription = cluster[1].subscribe_with_outputs(0);
    let key = synod::Key::new("once");
    for index in 1..=40 {
        cluster[0].submit(&push(index)).unwrap();
        let applied = subscription.wait_timeout(PATIENCE).unwrap().unwrap();
        assert_eq!((applied.command, applied.output), (push(index), index));
    }
    // A retry is no command of its own, and shifts no output.
    let tickets = [Some(key), Some(key), None].map(|key| match key {
        Some(key) => cluster[0].propose_keyed(&push("keyed"), key),
        None => cluster[0].propose(&push("plain")),
    });
    drop(tickets);
    for expected in [(push("keyed"), 41), (push("plain"), 42)] {
        let applied = subscription.wait_timeout(PATIENCE).unwrap().unwrap();
        assert_eq!((applied.command, applied.output), expected);
    }
    assert!(matches!(cluster[1].subscribe_with_outputs(0).wait(), Err(Error::Lagged { .. })));
}
