export const fixed = (value, digits = 1) => value.toFixed(digits);
export const spread = ({ median, p99 }) => `${fixed(median)} / ${fixed(p99)} ms`;

/** Prints a result and whether it meets its target. A miss also shows in the exit code. */
export function target(met, text) {
  console.log(`${met ? 'met   ' : 'MISSED'} ${text}`);
  if (!met) process.exitCode = 1;
}

export const note = (text) => console.log(`       ${text}`);
