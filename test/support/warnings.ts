/** What the servers of a test file have warned of, which often gives the cause of a failure. */
const logs: (() => string)[] = [];

/** `read` gives a log of JSON lines. */
export const followLog = (read) => void logs.push(read);
export const forgetLogs = () => void logs.splice(0);

export const warningsSince = (time) =>
  logs
    .flatMap((read) => read().match(/^\{"level":[456]0,"time":.*/gm) ?? [])
    .filter((line) => Date.parse(/"time":"(.*?)"/.exec(line)?.[1]) >= time);
