/** Scripts look up a class of service to send with a new user. vmgate has none, so it shows one that everybody is in. */
import type { Resources } from './exchange.js';
import { derivedId, type Item } from './item.js';
import { readOnly } from './read-only.js';

const ID = derivedId('cos');
const PATH = `/vmrest/coses/${ID}`;

/** The fields of a user that name it. */
export const IN_THE_CLASS: Item = { CosObjectId: ID, CosURI: PATH };

// The name is that of the class which Cisco ships.
export const CLASSES_OF_SERVICE: Resources = readOnly('/coses', 'Cos', 'class of service', async () => [
  { URI: PATH, ObjectId: ID, DisplayName: 'Voice Mail User COS' },
]);
