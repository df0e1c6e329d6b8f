//! Pads, tags and the read in full.

use std::sync::Arc;

use parking_lot::Mutex;
use pruw_protocol::wire::{Action, Reply, Request};
use pruw_protocol::{Error, Failure, Message};

use crate::added;
use crate::rig::{Hook, LEN, ROWS, Rig, honest, hook, read, row};

/// A gateway that gives `alter` each of its replies to a read, and whether that is one in full.
fn altering(alter: impl Fn(bool, Reply, Message) -> Message + Send + Sync + 'static) -> Hook {
    hook(move |_, message, onwards| {
        let Ok(Request::Call(sealed)) = message.head() else { return onwards(message) };
        let reply = onwards(message);
        alter(
            matches!(sealed.call.action, Action::Read { in_full: true, .. }),
            reply.head().unwrap(),
            reply,
        )
    })
}

#[test]
fn a_call_that_is_repeated_gets_another_pad() {
    let repeating = hook(|_, message, onwards| {
        let [first, second] = [(); 2].map(|()| onwards(message.clone()));
        assert!(
            first
                .body()
                .words::<u32>()
                .iter()
                .zip(second.body().words::<u32>())
                .all(|(a, b)| a != b)
        );
        second
    });
    assert_eq!(read(&Rig::new().user(repeating, honest()), 3).unwrap(), row(3));
}

#[test]
fn a_wrong_value_is_noticed_at_every_place_of_every_row_and_read_again_in_full() {
    let rig = Rig::new();
    for (index, place) in (0..ROWS).flat_map(|index| (0..LEN).map(move |place| (index, place))) {
        let reads = Arc::new(Mutex::new(Vec::new()));
        let log = reads.clone();
        let gateway = altering(move |in_full, head, reply| {
            log.lock().push(in_full);
            if in_full { reply } else { Message::new(&head, added(reply.body(), place, 1)) }
        });
        assert_eq!(read(&rig.user(gateway, honest()), index).unwrap(), row(index));
        assert_eq!(*reads.lock(), [false, true]);
    }
}

#[test]
fn answers_in_full_are_taken_only_against_their_hashes() {
    // The same amount on every answer is a polynomial, which parity alone would let through.
    let gateway = altering(|_, head, reply| {
        let places = 0..reply.body().words::<u32>().len();
        Message::new(
            &head,
            places.fold((**reply.body()).clone(), |body, place| added(&body, place, 1)),
        )
    });
    let refusal = read(&Rig::new().user(gateway, honest()), 1).unwrap_err();
    assert!(matches!(refusal, Error::Gateway(Failure::Altered)), "{refusal}");
}

#[test]
fn a_reply_of_one_step_never_passes_in_the_next_whether_or_not_the_row_has_changed() {
    for index in [0, 1] {
        let mut rig = Rig::new();
        let earlier = Arc::new(Mutex::new(None));
        let gateway = altering(move |_, _, reply| earlier.lock().get_or_insert(reply).clone());
        let client = rig.user(gateway.clone(), honest());
        let mut visits = [client.visit(0, index).unwrap()];
        assert_eq!(client.read(&mut visits, false).unwrap(), [row(index)]);

        rig.change_first_row();
        // The very same seeds and query serve again, as they do after a tally.
        let refusal = rig.user(gateway, honest()).read(&mut visits, false).unwrap_err();
        assert!(
            refusal.to_string().contains("did not come through the gateway intact"),
            "{refusal}"
        );
    }
}
