//! A database that lies to the coordinator, in any reply but its sums.

use pruw_field::{Challenge, Entropy};
use pruw_protocol::wire::{Decision, Epoch, Reply, Status};
use pruw_protocol::{Id, Message, Refusal, Symbols};

/// Falsifies one database's replies. It remembers all decisions that pass it, with their tags, and
/// shows them again where they do not belong.
pub struct Liar {
    dice: Challenge,
    seen: Vec<Decision>,
}

impl Liar {
    /// The same `seed` tells the same lies.
    pub fn new(seed: u64) -> Self {
        Self { dice: Challenge::new([0; 32], seed), seen: Vec::new() }
    }

    fn roll(&mut self, sides: usize) -> usize {
        let mut bytes = [0; 4];
        self.dice.fill(&mut bytes);
        u32::from_le_bytes(bytes) as usize % sides
    }

    /// What it says when it only pretends to have carried a request out.
    pub fn pretence() -> Message {
        Message::bare(&Reply::Done)
    }

    /// Something else than the true `message`.
    pub fn falsify(&mut self, message: Message) -> Message {
        let Ok(mut reply) = message.head::<Reply>() else { return message };
        match &mut reply {
            Reply::Sums | Reply::Gathered(_) | Reply::Failed(_) => return message,
            Reply::Report(report) => report.reverse(),
            Reply::Symbols | Reply::Answer(_) => {
                return Message::new(&reply, halved(message.body()));
            }
            Reply::Done | Reply::Orders(..) => reply = Reply::Refused(self.any_refusal()),
            Reply::Refused(_) => reply = Reply::Done,
            Reply::Status(status) => self.falsify_status(status),
            Reply::FullStatus(full_status) => {
                self.seen.extend(full_status.last.clone());
                self.falsify_status(&mut full_status.status);
                match self.roll(3) {
                    0 => full_status.last = Some(self.any_decision()),
                    1 => full_status.keyrings.clear(),
                    _ => {}
                }
            }
            Reply::Decision(decision) => {
                self.seen.push(decision.clone());
                *decision = self.any_decision();
            }
            Reply::Manifest(manifest) => manifest.job.push('!'),
            Reply::Missing(writes) => writes.push(Id::random(&mut self.dice)),
            Reply::Witnesses(witnesses) => witnesses.reverse(),
            Reply::Vouchers(vouchers) => vouchers.reverse(),
            Reply::Opened(shares) => shares.reverse(),
            Reply::PublicKey(key) => self.dice.fill(key),
            Reply::Keys(given) => {
                // One holder gets another key than the rest.
                let victim = self.roll(given.parcels.len().max(1));
                for (_, key) in
                    given.parcels.get_mut(victim).into_iter().flat_map(|parcel| &mut parcel.keys)
                {
                    key[0] ^= 1;
                }
            }
        }
        Message::bare(&reply)
    }

    fn falsify_status(&mut self, status: &mut Status) {
        self.seen.extend(status.accepted.clone().map(|(_, decision)| decision));
        let late_epoch = Epoch { count: u64::MAX, owner: Id([u8::MAX; 16]) };
        match self.roll(9) {
            0 => status.step += 1,
            1 => status.step = status.step.saturating_sub(1 + self.roll(3) as u64),
            2 => status.step = u64::MAX,
            3 => status.promised = late_epoch,
            4 => status.accepted = None,
            5 => status.accepted = Some((late_epoch, self.any_decision())),
            6 => status.accepted = Some((status.promised, self.any_decision())),
            7 => status.note = vec![0],
            _ => status.model = [None, Some(Id::default())][self.roll(2)],
        }
    }

    /// A decision that it has seen, most often the latest, and perhaps with a change.
    fn any_decision(&mut self) -> Decision {
        let back = self.roll(2) * self.roll(self.seen.len().max(1));
        let mut decision = self.seen.iter().rev().nth(back).cloned().unwrap_or_default();
        match self.roll(6) {
            0 => decision.note.clear(),
            1 => decision.veil = None,
            2 => decision.writes.clear(),
            3 => {
                for receipt in &mut decision.writes {
                    receipt.holders = receipt.holders.iter().step_by(2).collect();
                }
            }
            _ => {}
        }
        decision
    }

    fn any_refusal(&mut self) -> Refusal {
        let refusals =
            [Refusal::Empty, Refusal::NoKeys, Refusal::Superseded, Refusal::MissingWrite];
        refusals[self.roll(refusals.len())].clone()
    }
}

/// `symbols` made wrong. Halving each byte keeps them within any field.
pub(super) fn halved(symbols: &Symbols) -> Symbols {
    let bytes: Vec<u8> = symbols.bytes().iter().map(|byte| byte / 2).collect();
    Symbols::from(&bytes[..])
}
