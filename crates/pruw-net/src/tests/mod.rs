mod disk;
mod dispatcher;
mod faults;
mod keys;
mod servers;
mod world;
