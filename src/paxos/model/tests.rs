//! The bounds that are checked. `docs/model-checking.md` has their sizes and how to run them.

use std::collections::BTreeSet;

use stateright::{Checker, HasDiscoveries, Model};

use super::properties::{ONE_CHOSEN, ONLY_CHOSEN_LEARNED, REPLIES_ARE_DURABLE};
use super::{Bounds, Bug};

/// Three acceptors, two of which propose.
const ONE_SLOT: Bounds = Bounds {
    slots: 1,
    ballots: &[1, 1, 0],
    restarts: &[],
    slow_disks: &[],
    window: 1,
    change: None,
    bug: None,
};
const TWO_SLOTS: Bounds = Bounds { slots: 2, ..ONE_SLOT };
const PIPELINED: Bounds = Bounds { window: 2, ..TWO_SLOTS };

/// The voters hand over to one of them, so that an old majority and a new one need not meet.
const SHRINKING: Bounds = Bounds { change: Some(&[3]), ..TWO_SLOTS };

/// Explores every state, and prints the steps to one that breaks a property.
fn check(bounds: Bounds) {
    let checker = bounds.checker().finish_when(HasDiscoveries::AnyFailures).spawn_dfs().join();
    checker.assert_properties();
    println!("{} states in {:?}", checker.unique_state_count(), checker.model());
}

fn assert_caught(bug: Bug, bounds: Bounds, property: &'static str) {
    let wanted = HasDiscoveries::AnyOf(BTreeSet::from([property]));
    let checker =
        Bounds { bug: Some(bug), ..bounds }.checker().finish_when(wanted).spawn_dfs().join();
    let steps = checker.assert_any_discovery(property).into_actions().len();
    println!(
        "{bug:?} broke {property:?} in {steps} steps, within {} states",
        checker.unique_state_count()
    );
}

#[test]
fn one_slot_with_a_restart_of_an_acceptor() {
    check(Bounds { restarts: &[3], ..ONE_SLOT });
}

#[test]
fn a_reply_before_its_sync_is_caught() {
    let bounds = Bounds { slow_disks: &[3], ballots: &[1, 0, 0], ..ONE_SLOT };
    assert_caught(Bug::ReplyBeforeSync, bounds, REPLIES_ARE_DURABLE);
}

#[test]
fn an_ignored_vote_is_caught() {
    assert_caught(Bug::IgnoreReported, ONE_SLOT, ONE_CHOSEN);
}

#[test]
fn a_commit_of_a_lost_slot_is_caught() {
    assert_caught(Bug::CommitLostSlot, ONE_SLOT, ONLY_CHOSEN_LEARNED);
}

#[test]
fn counting_the_votes_of_another_ballot_is_caught() {
    assert_caught(Bug::CountOtherBallots, ONE_SLOT, ONLY_CHOSEN_LEARNED);
}

/// What `.ci/run model` adds, in an optimized build.
mod full {
    use super::*;

    #[test]
    #[ignore = "needs an optimized build"]
    fn two_pipelined_slots() {
        check(PIPELINED);
    }

    #[test]
    #[ignore = "needs an optimized build"]
    fn two_slots_with_a_restart_of_a_proposer() {
        check(Bounds { restarts: &[1], ..TWO_SLOTS });
    }

    #[test]
    #[ignore = "needs an optimized build"]
    fn a_second_ballot_after_a_restart() {
        check(Bounds { restarts: &[1], ballots: &[2, 1, 0], ..ONE_SLOT });
    }

    #[test]
    #[ignore = "needs an optimized build"]
    fn a_restart_in_the_middle_of_a_write() {
        check(Bounds { restarts: &[1], slow_disks: &[1], ..ONE_SLOT });
    }

    #[test]
    #[ignore = "needs an optimized build"]
    fn a_ballot_is_started_again_after_its_promise_was_lost() {
        check(Bounds { restarts: &[1], slow_disks: &[1], ballots: &[2, 0, 0], ..ONE_SLOT });
    }

    #[test]
    #[ignore = "needs an optimized build"]
    fn a_change_of_voters() {
        check(SHRINKING);
    }

    #[test]
    #[ignore = "needs an optimized build"]
    fn a_forgotten_promise_is_caught() {
        assert_caught(Bug::ForgetPromise, Bounds { restarts: &[3], ..ONE_SLOT }, ONE_CHOSEN);
    }

    #[test]
    #[ignore = "needs an optimized build"]
    fn a_skipped_page_is_caught() {
        assert_caught(Bug::SkipPage, PIPELINED, ONE_CHOSEN);
    }

    #[test]
    #[ignore = "needs an optimized build"]
    fn counting_the_old_voters_is_caught() {
        assert_caught(Bug::KeepOldVoters, SHRINKING, ONLY_CHOSEN_LEARNED);
    }
}

/// Too long for CI: run it after a change to the roles.
#[test]
#[ignore = "takes minutes in an optimized build"]
fn long_two_pipelined_slots_with_a_restart_of_an_acceptor() {
    check(Bounds { restarts: &[3], ..PIPELINED });
}
