package flight

var connectionErrnos []error // Plan 9 has no numbers for errors
