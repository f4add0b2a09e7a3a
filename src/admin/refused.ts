/** A request that makes no sense, or that the rules forbid. The message is for whoever made it. */
export class Refused extends Error {}

/** The help desk asked for more than it may do. */
export class NeedsAdministrator extends Refused {}
