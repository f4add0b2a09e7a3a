// Loaded into the follower under test: it prints a line for each Argon2 hash, whether made or checked.
const argon2 = require('@node-rs/argon2');

for (const name of ['hash', 'verify']) {
  const original = argon2[name];
  argon2[name] = (...args) => {
    console.error('hashed');
    return original(...args);
  };
}
