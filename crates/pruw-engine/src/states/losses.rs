//! Users' training losses on disk. They are added up after their round has committed, and a kill may come between.

use std::fs;
use std::path::PathBuf;

use pruw_client::{KeptLoss, KeptLosses};
use pruw_files::Envelope;
use pruw_model::Error;
use pruw_protocol::{Assignment, Phase};

use crate::saved::files::write_privately;

const ENVELOPE: Envelope = Envelope { magic: b"PRUWLOSS", version: 1, checks_prefix: true };

/// It has a file `ROUND-USER` for each assignment of the last round, by its first user.
pub(crate) struct LossFolder(pub(super) PathBuf);

impl LossFolder {
    fn files(&self) -> Vec<(usize, PathBuf)> {
        let mut files = Vec::new();
        for entry in fs::read_dir(&self.0).into_iter().flatten().flatten() {
            let round = entry
                .file_name()
                .to_string_lossy()
                .split('-')
                .next()
                .and_then(|round| round.parse().ok());
            files.extend(round.map(|round| (round, entry.path())));
        }
        files
    }

    /// If the users of an `assignment` are to add up their losses, gives them any that the `kept` ones lack.
    pub(crate) fn before(
        &self,
        Assignment { phase, round, users, .. }: &Assignment,
        kept: &KeptLosses,
    ) {
        if *phase != Phase::TrainingLoss
            || users.iter().all(|&user| kept.get(*round, user).is_some())
        {
            return;
        }
        for (_, path) in self.files().into_iter().filter(|(of, _)| of == round) {
            let body = fs::read(path).ok().and_then(|file| ENVELOPE.open(&file));
            let losses: Option<Vec<(usize, KeptLoss)>> =
                body.and_then(|body| postcard::from_bytes(&body).ok());
            for (user, loss) in losses.unwrap_or_default() {
                kept.keep(*round, user, loss);
            }
        }
    }

    /// If the users of an `assignment` have trained, stores their `kept` losses.
    pub(crate) fn after(
        &self,
        Assignment { phase, round, users, .. }: &Assignment,
        kept: &KeptLosses,
    ) -> Result<(), Error> {
        let Some(first) = users.first().filter(|_| *phase == Phase::Train) else { return Ok(()) };
        for (_, path) in self.files().into_iter().filter(|(of, _)| of < round) {
            // A file that cannot be removed only takes space, so that is no error.
            let _ = fs::remove_file(path);
        }
        let losses =
            Vec::from_iter(users.iter().filter_map(|&user| Some((user, kept.get(*round, user)?))));
        let body = postcard::to_allocvec(&losses).expect("numbers serialise");
        pruw_files::make_folder(&self.0).map_err(Error::io(&self.0))?;
        write_privately(&self.0.join(format!("{round}-{first}")), |file| {
            ENVELOPE.write(file, &body)
        })
    }
}

#[cfg(test)]
mod tests {
    use pruw_plan::DatabaseSet;
    use pruw_protocol::Turn;

    use super::*;

    #[test]
    fn version_1_opens() {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("2-15"), include_bytes!("../../fixtures/losses-1")).unwrap();
        let turn = Turn::new(1, DatabaseSet::EMPTY);
        let kept = KeptLosses::default();
        LossFolder(folder.path().into())
            .before(&Assignment::new(Phase::TrainingLoss, 2, turn, vec![15]), &kept);
        assert!(matches!(kept.get(2, 15), Some((Some(loss), 99)) if loss.round() == 58.0));
    }
}
