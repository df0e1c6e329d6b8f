//! The coordinator's calls up to version 0.1.1. They leave it to the caller to ask for masks, and to
//! screen writes before it commits them.

use crate::coordinator::{relay, screen};
use crate::wire::shelf::Shelf;
use crate::{Coordinator, Error, Receipt, Rejection, Turn, Verification};

impl Coordinator {
    /// The present turn. Its writes have no masks unless the caller sets [`Turn::verifies`].
    #[deprecated(note = "use `begin_step`, which says whether writes are verified")]
    pub fn turn(&self) -> Result<Turn, Error> {
        Ok(self.begin_step(Verification::Off)?.turn())
    }

    /// [`Coordinator::take_roll`], and then the present turn.
    #[deprecated(note = "use `take_roll` and `begin_step`")]
    pub fn roll_call(&mut self) -> Result<Turn, Error> {
        self.take_roll()?;
        Ok(self.begin_step(Verification::Off)?.turn())
    }

    /// Verifies the `users`' writes of a `turn`, and names those who must be left out.
    #[deprecated(note = "use `screen_step`, whose result is all that can be committed")]
    pub fn screen(
        &mut self,
        turn: Turn,
        users: &[&[Receipt]],
        visits: &[usize],
    ) -> Result<Vec<Rejection>, Error> {
        screen::rejections(&self.agreement, turn, users, visits)
    }

    /// Applies `writes`, verified or not, on all their databases or on none.
    ///
    /// If a database says that it lacks one, the error is [`Error::Unstaged`] with those in order,
    /// and the others can still be committed.
    #[deprecated(note = "it takes writes that were never screened: use `commit_screened`")]
    pub fn commit(&mut self, writes: Vec<Receipt>, note: Vec<u8>) -> Result<(), Error> {
        self.check_staged(&writes)?;
        let tables = self.catalog().direct_tables().collect();
        self.agreement.decide(writes, tables, note)
    }

    /// The sum of `writes`, verified or not, for each lasting table.
    #[deprecated(note = "it takes writes that were never screened: use `sum_screened`")]
    pub fn sums(&mut self, writes: &[Receipt]) -> Result<Vec<Vec<i32>>, Error> {
        self.check_staged(writes)?;
        relay::sums(&mut self.agreement, Shelf::Lasting, writes)
    }

    fn check_staged(&self, writes: &[Receipt]) -> Result<(), Error> {
        let missing = screen::unstaged(&self.agreement, writes)?;
        if missing.is_empty() { Ok(()) } else { Err(Error::Unstaged(missing)) }
    }
}
