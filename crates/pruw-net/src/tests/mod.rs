mod desk;
mod disk;
mod faults;
mod keys;
mod servers;
mod world;
