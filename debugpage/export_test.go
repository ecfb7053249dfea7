package debugpage

var KeyText = keyText
