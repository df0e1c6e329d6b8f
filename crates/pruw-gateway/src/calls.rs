//! Giving each database its part of a user's calls, and making one reply of all theirs.

use std::collections::BTreeMap;
use std::sync::Arc;

use pruw_protocol::seeded::{BodyPart, CallShape};
use pruw_protocol::wire::{Call, Envelope, Forwarded, Gathered, Reply, Request, SealedCall};
use pruw_protocol::{Catalog, Failure, Message, Port, Refusal, Symbols};

use crate::kept::Errand;

/// What came of one call at one database: its report, and any padded answers.
type Heard = Result<(Vec<u8>, Arc<Symbols>), Failure>;

/// The reply to each of the `calls`. Each database gets them as one batch, so that its reads share a pass.
pub(crate) async fn fan_out(
    port: &Port,
    catalog: &Catalog,
    credential: &[u8],
    calls: &[Errand],
) -> Result<Vec<Message>, Refusal> {
    let mut shapes = Vec::new();
    let mut batches: BTreeMap<usize, Vec<Message>> = BTreeMap::new();
    for Errand { sealed, body, .. } in calls {
        let shape = sealed.call.shape(catalog)?;
        for (database, part) in
            shape.receivers.iter().zip(parts_of(catalog, credential, sealed, &shape, body)?)
        {
            batches.entry(database).or_default().push(part);
        }
        shapes.push(shape);
    }

    let mut behind = 0;
    let count = |requests: &[Message], replies: &[Message]| {
        behind +=
            requests.iter().chain(replies).map(|message| message.encoded_len() as u64).sum::<u64>();
    };
    let mut unread = BTreeMap::new();
    for (database, replies) in port.call_counting(batches.into_iter().collect(), count).await {
        unread.insert(database, replies.map(Vec::into_iter).map_err(for_users));
    }

    let mut replies = Vec::new();
    for (Errand { sealed, .. }, shape) in calls.iter().zip(&shapes) {
        let mut heard = Vec::new();
        for (database, own) in
            unread.iter_mut().filter(|(database, _)| shape.receivers.contains(**database))
        {
            let reply = own.as_mut().map(Iterator::next).map_err(|cause| cause.clone());
            heard.push((
                *database,
                reply.and_then(|reply| checked(*database, &sealed.call, shape, reply)),
            ));
        }
        let body = body_of(&sealed.call, shape, &heard);
        let reports = heard.into_iter().map(|(_, heard)| Ok(heard?.0)).collect();
        replies.push(Message::new(
            &Reply::Gathered(Gathered { reports, behind: std::mem::take(&mut behind) }),
            body,
        ));
    }
    Ok(replies)
}

/// The reply that has a user send a `call` again, with its envelopes and its queries.
pub(crate) fn forgotten(catalog: &Catalog, call: &Call) -> Result<Message, Refusal> {
    let reports = vec![Err(Refusal::UnknownVisit.into()); call.shape(catalog)?.receivers.len()];
    Ok(Message::bare(&Reply::Gathered(Gathered { reports, behind: 0 })))
}

/// The message for each of the call's receivers.
fn parts_of(
    catalog: &Catalog,
    credential: &[u8],
    sealed: &SealedCall,
    shape: &CallShape,
    body: &Arc<Symbols>,
) -> Result<Vec<Message>, Refusal> {
    let SealedCall { call, envelopes, macs } = sealed;
    let holders = catalog.holders();
    if macs.len() != shape.receivers.len()
        || envelopes.as_ref().is_some_and(|all| all.sealed.len() != holders.len())
    {
        return Err(Refusal::malformed("it lacks the MAC or the envelope of a database"));
    }
    let parts = BodyPart::cut(&shape.parts, body)?;
    let hashes = envelopes.as_ref().map(|all| all.hashes()).unwrap_or_default();
    let mut messages = Vec::new();
    for (database, &mac) in shape.receivers.iter().zip(macs) {
        let envelope = envelopes.as_ref().map(|all| Envelope {
            user: all.user,
            credential: credential.into(),
            sealed: all.sealed[holders.iter().take_while(|&other| other < database).count()]
                .clone(),
            hashes: hashes.clone(),
            signature: all.signature.clone(),
        });
        let own = BodyPart::select(&shape.parts, database, &parts);
        let gets_all = own.iter().map(|part| part.len()).sum::<usize>() == body.bytes().len();
        let body = if gets_all { body.clone() } else { Symbols::concat(&own).into() };
        messages.push(Message::new(
            &Request::Forwarded(Forwarded { call: call.clone(), envelope, mac }),
            body,
        ));
    }
    Ok(messages)
}

/// `database`'s report and answers, if its `reply` fits the call.
fn checked(
    database: usize,
    call: &Call,
    shape: &CallShape,
    reply: Option<(Reply, Message)>,
) -> Heard {
    let Some((Reply::Report(report), message)) = reply else { return Err(Failure::BadReply) };
    let answers = message.body();
    let expected = call.padded_read().map_or(0, |read| shape.algebra.padded_bytes(database, read));
    if answers.bytes().len() != expected || !shape.algebra.all_valid(answers.bytes()) {
        return Err(Failure::BadReply);
    }
    Ok((report, answers.clone()))
}

/// What the user gets of a read. If a holder of its table has failed, the user must ask again without that.
fn body_of(call: &Call, shape: &CallShape, heard: &[(usize, Heard)]) -> Symbols {
    let Some(read) = call.padded_read() else { return Symbols::default() };
    let mut answers = vec![&[][..]; shape.spec.layout.databases];
    for (database, heard) in heard {
        match heard {
            Ok((_, own)) => answers[*database] = own.bytes(),
            Err(_) if shape.spec.layout.rows_on(*database) > 0 => return Symbols::default(),
            Err(_) => {}
        }
    }
    if read.in_full {
        Symbols::concat(&answers)
    } else {
        shape.algebra.whole().decode_padded(&answers, read)
    }
}

/// How users learn that a database has failed the gateway. The gateway has waited for it already, so they
/// need not, and its own trouble with certificates is not theirs.
pub(crate) fn for_users(failure: Failure) -> Failure {
    match failure {
        Failure::Unreachable(cause) => Failure::Down(cause),
        Failure::Untrusted(_) => Failure::Down(format!("between it and the gateway, {failure}")),
        other => other,
    }
}
