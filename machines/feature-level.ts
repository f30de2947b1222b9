/**
 * A cluster's feature level says which commands exist, what they result in and how state is stored.
 * It rises through the log once every member supports it, so peers of two releases never disagree.
 * docs/guides/upgrading.md lists what each level brings.
 */

/** Every cluster starts here, since any of its founders may be of the first release. */
export const FIRST_FEATURE_LEVEL = 1;

/** The highest that this release supports. It is also the highest version of its links. */
export const LATEST_FEATURE_LEVEL = 2;
