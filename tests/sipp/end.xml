<!-- The last step. Nothing may follow: SIPp fails a call whose connection closes before its end. -->
<label id="end"/>
