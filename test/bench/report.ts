export const fixed = (value, digits = 1) => value.toFixed(digits);
export const spread = ({ median, p99 }) => `${fixed(median)} / ${fixed(p99)} ms`;

/** The median of several runs' figures. */
export const middle = (values) => values.toSorted((a, b) => a - b)[Math.floor(values.length / 2)];
/** That, with their range. */
export const ranged = (values, digits = 0) =>
  `${fixed(middle(values), digits)} (${fixed(Math.min(...values), digits)} to ${fixed(Math.max(...values), digits)})`;

/** Prints a result and whether it meets its target. A miss also shows in the exit code. */
export function target(met, text) {
  console.log(`${met ? 'met   ' : 'MISSED'} ${text}`);
  if (!met) process.exitCode = 1;
}

export const note = (text) => console.log(`       ${text}`);
