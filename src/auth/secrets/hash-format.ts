/**
 * The stored forms of a secret. Salts and digests are hex.
 *
 *   v1$unsealed$sha256$SALT$DIGEST       SHA-256(salt, secret): all that SQL can compute, having no pepper
 *   v1$PEPPER$argon2$SALT$$argon2id$...  Argon2id over that digest, keyed with the user's key
 *   v1$PEPPER$wrapped$BOX                an argon2 form and its key, encrypted with the user's key
 *
 * Wrapping moves a hash under a new pepper without knowing the secret.
 */
export type StoredHash =
  | { readonly form: 'sha256'; readonly salt: string; readonly digest: string }
  | { readonly form: 'argon2'; readonly pepperId: string; readonly salt: string; readonly phc: string }
  | { readonly form: 'wrapped'; readonly pepperId: string; readonly box: string };

export const UNSEALED = 'unsealed';

/** Null for a damaged hash. */
export function parseHash(text: string): StoredHash | null {
  const [version, pepperId = '', form, first = '', ...others] = text.split('$');
  const rest = others.join('$');
  if (version !== 'v1' || !/^([0-9a-f]{2})+$/.test(first)) return null;
  if (pepperId === UNSEALED) {
    return form === 'sha256' && /^[0-9a-f]{64}$/.test(rest) ? { form, salt: first, digest: rest } : null;
  }
  if (form === 'argon2' && rest.startsWith('$argon2id$')) return { form, pepperId, salt: first, phc: rest };
  return form === 'wrapped' && rest === '' ? { form, pepperId, box: first } : null;
}

export function formatHash(hash: Exclude<StoredHash, { form: 'sha256' }>): string {
  const body = hash.form === 'argon2' ? [hash.salt, hash.phc] : [hash.box];
  return ['v1', hash.pepperId, hash.form, ...body].join('$');
}
