// Ends the process on a Node that is too old. It runs before anything is built, so it is plain, old JavaScript.
const needed = require('../../package.json').engines.node.replace('>=', '');

if (process.versions.node.localeCompare(needed, 'en', { numeric: true }) < 0) {
  console.error(`vmgate needs Node ${needed} or later, and this is Node ${process.versions.node}.`);
  process.exit(1);
}
