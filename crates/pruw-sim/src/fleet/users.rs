//! Playing one step of a simulated fleet.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use parking_lot::Mutex;
use pruw_coordinator::{Desk, DeskMemory, Goal, Store, Users};
use pruw_model::{Error, Job, Learner, PhaseReport, Purpose, State, UserStates, seeds};
use pruw_protocol::devices::Next;
use pruw_protocol::{Assignment, Phase, Turn};
use rand::RngExt;

use super::availability::Availability;
use crate::users::SimulatedUsers;

/// A run fails once so many steps in a row have had too few writes that passed.
const HOPELESS_AFTER_STEPS: usize = 100;

/// Simulated users who are online for a share of the time.
pub struct SimulatedFleet {
    users: SimulatedUsers,
    availability: Availability,
    world: Mutex<World>,
}

struct World {
    now: f64,
    desk: Desk,
    /// The step that was last gathered, and how often.
    tries: ((Phase, usize), usize),
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Event {
    CheckIn,
    Write,
    GoOffline,
}

/// Events by their time, whose bits are in the order of the numbers, and their device.
#[derive(Default)]
struct Calendar(BinaryHeap<Reverse<(u64, u32, Event)>>);

impl Calendar {
    fn add(&mut self, time: f64, device: u32, event: Event) {
        self.0.push(Reverse((time.to_bits(), device, event)));
    }

    fn next(&mut self) -> (f64, u32, Event) {
        let Reverse((time, device, event)) = self.0.pop().expect("every device has its next event");
        (f64::from_bits(time), device, event)
    }
}

impl SimulatedFleet {
    /// A fleet of these `users`, which goes on from any time and desk that were `saved`.
    pub fn new(
        users: SimulatedUsers,
        seed: u64,
        share: f64,
        saved: Option<(f64, DeskMemory)>,
    ) -> Self {
        let (now, memory) = saved.unwrap_or_default();
        let world = World { now, desk: Desk::new(memory), tries: ((Phase::Train, 0), 0) };
        Self { users, availability: Availability { seed, share }, world: world.into() }
    }

    /// Lets time pass until the step is ready. It gives the devices that wrote, and those whose turns ended before that.
    fn gather(&self, world: &mut World, goal: Goal, devices: usize) -> (Vec<usize>, Vec<usize>) {
        let World { now, desk, .. } = world;
        let online = |device, time| self.availability.next_online(device, time);
        let mut rng =
            seeds::stream(self.availability.seed, Purpose::CheckIns, now.to_bits() as usize, 0);
        let mut calendar = Calendar::default();
        desk.begin(goal, *now);
        for device in 0..devices as u32 {
            calendar.add(
                online(device, *now + desk.usual_pause(*now) * rng.random::<f64>()),
                device,
                Event::CheckIn,
            );
        }
        let mut writers = Vec::new();
        let mut leavers = Vec::new();
        while !desk.is_ready(*now) {
            let (time, device, event) = calendar.next();
            *now = time;
            let pause = match event {
                Event::CheckIn => match desk.check_in(device, time, rng.random()) {
                    Next::Later(pause) => pause,
                    Next::Turn(_) => {
                        let (end, is_online) = self.availability.end_of_turn(device, time);
                        calendar.add(
                            end,
                            device,
                            if is_online { Event::Write } else { Event::GoOffline },
                        );
                        continue;
                    }
                },
                Event::Write => {
                    desk.add_write(device, time);
                    writers.push(device as usize);
                    desk.usual_pause(time)
                }
                Event::GoOffline => {
                    leavers.push(device as usize);
                    0.0
                }
            };
            calendar.add(online(device, time + pause), device, Event::CheckIn);
        }
        let unfinished =
            calendar.0.into_iter().filter(|Reverse((_, _, event))| *event != Event::CheckIn);
        leavers.extend(unfinished.map(|Reverse((_, device, _))| device as usize));
        (writers, leavers)
    }
}

impl Users for SimulatedFleet {
    /// All turns of a step read the same model, so they are taken once the clock has said whose they are.
    fn carry_out(
        &self,
        job: &Job,
        learner: &dyn Learner,
        store: &mut dyn Store,
        assignment: Assignment,
    ) -> Result<PhaseReport, Error> {
        let world = &mut *self.world.lock();
        let step = (assignment.phase, assignment.round);
        world.tries = (step, if world.tries.0 == step { world.tries.1 + 1 } else { 1 });
        if world.tries.1 > HOPELESS_AFTER_STEPS {
            let cause = "too many teams have a simulated cheat for any step to be summed".into();
            return Err(Error::NoWrites {
                users: HOPELESS_AFTER_STEPS * job.settings.cohort,
                cause,
            });
        }
        let (writers, leavers) =
            self.gather(world, Goal::of(&job.settings, &assignment), learner.users());
        let mut fleet = world.desk.end(world.now);
        fleet.simulated_seconds = Some(world.now);
        let mut reports = Vec::new();
        for (users, leaves_early) in [(writers, false), (leavers, true)] {
            reports.push(self.users.carry_out(
                job,
                learner,
                store,
                Assignment { users, leaves_early, ..assignment.clone() },
            )?);
        }
        Ok(PhaseReport { fleet: Some(fleet), ..PhaseReport::of_batches(reports) })
    }

    fn fix_teams(&self, teams: &[Vec<usize>]) -> Result<Vec<Vec<u32>>, Error> {
        Ok(self.world.lock().desk.fix(teams))
    }

    fn fleet(&self) -> Option<(f64, DeskMemory)> {
        let world = self.world.lock();
        Some((world.now, world.desk.memory.clone()))
    }

    fn read_totals(&self, job: &Job, turn: Turn) -> Result<(Vec<i32>, u64), Error> {
        self.users.read_totals(job, turn)
    }

    fn adopt_states(&mut self, writers: &[usize], kept: Vec<(usize, State)>) {
        self.users.adopt_states(writers, kept);
    }

    fn states(&self) -> &UserStates {
        self.users.states()
    }

    fn reports_training(&self) -> bool {
        true
    }
}
